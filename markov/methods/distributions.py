"""Every distribution, each defined once: its parameters, and how they follow from a mean or an interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from markov.arrays import Floats
from markov.errors import FormulaError, refuse

Z95 = 1.959963984540054
Parameters = tuple[float, ...]
_ANYWHERE = -math.inf, math.inf


class Standard(NamedTuple):
    """A distribution before any shift and scale, by its shapes. scipy.stats would take a second to import."""

    draw: str  # numpy's method
    quantile: Callable[..., Any]  # of a share
    name: str  # in scipy.stats, for the rest


class Family(NamedTuple):
    parameters: tuple[str, ...]
    standard: Standard
    placed: Callable[..., Parameters]  # its shapes, location and scale
    from_moments: Callable[[float, float], Parameters]  # the mean and the SD
    from_interval: Callable[[float, float, float], Parameters]  # the value, and a 95% interval or the ends
    support: tuple[float, float] = _ANYWHERE
    unsigned: int = 0  # how many of its first parameters may be 0 or less
    rising: bool = False  # whether they must rise instead
    transform: Callable[[Any], Any] = np.asarray  # of the placed variable
    inverse: Callable[[Any], Any] = np.asarray


_BETA = Standard("beta", lambda share, a, b: scipy.special.betaincinv(a, b, share), "beta")
_GAMMA = Standard("standard_gamma", lambda share, shape: scipy.special.gammaincinv(shape, share), "gamma")
_NORMAL = Standard("standard_normal", lambda share: scipy.special.ndtri(share), "norm")
_UNIFORM = Standard("random", lambda share: share, "uniform")
_TRIANGULAR = Standard("triangular", lambda share, mode: scipy.stats.triang.ppf(share, mode), "triang")
_POISSON = Standard("poisson", lambda share, mean: scipy.stats.poisson.ppf(share, mean), "poisson")
_BINOMIAL = Standard("binomial", lambda share, n, p: scipy.stats.binom.ppf(share, n, p), "binom")


def _beta_from_moments(mean: float, sd: float) -> Parameters:
    if (size := mean * (1 - mean) / sd**2 - 1) <= 0:
        remedy = f"With that mean the SD must be below {math.sqrt(mean * (1 - mean)):.4g}."
        raise FormulaError(f"No beta distribution has mean {mean:g} and SD {sd:g}.", remedy)
    return mean * size, (1 - mean) * size


def _beta_from_interval(_: float, low: float, high: float) -> Parameters:
    def second(first: float) -> float:
        return _solve(lambda b: scipy.special.betainc(first, b, high) - 0.975, 1e-6, 1e15)

    first = _solve(lambda a: scipy.special.betainc(a, second(a), low) - 0.025)
    return first, second(first)


def _gamma_from_interval(_: float, low: float, high: float) -> Parameters:
    shape = _solve(
        lambda k: scipy.special.gammainc(k, scipy.special.gammaincinv(k, 0.975) * low / high) - 0.025
    )
    return shape, high / float(scipy.special.gammaincinv(shape, 0.975))


def _lognormal_from_moments(mean: float, sd: float) -> Parameters:
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _logit(share: Any) -> Any:
    return np.log(share / (1 - share))


def _expit(value: Any) -> Any:
    return (1 + np.tanh(value / 2)) / 2


def _logitnormal_from_moments(mean: float, sd: float) -> Parameters:
    _beta_from_moments(mean, sd)  # which has the same limit
    points, weights = np.polynomial.hermite_e.hermegauss(150)

    def average(values: Floats) -> float:
        return float(values @ weights / weights.sum())

    def centre(spread: float) -> float:
        return math.log(
            _solve(lambda odds: average(_expit(math.log(odds) + spread * points)) - mean, 1e-200, 1e200)
        )

    spread = _solve(lambda s: average((_expit(centre(s) + s * points) - mean) ** 2) - sd**2, 1e-9, 20)
    return centre(spread), spread


def _needs_its_own(*_: float) -> Parameters:
    raise FormulaError("This distribution takes no sd or interval.", "Write poisson, or binomial(n, p).")


def _solve(function: Callable[[float], Any], lowest: float = 0.02, highest: float = 1e8) -> float:
    try:
        return math.exp(
            scipy.optimize.brentq(lambda log: function(math.exp(log)), math.log(lowest), math.log(highest))
        )
    except ValueError:
        raise FormulaError("No such distribution has this interval.", "Give sd instead.") from None


# fmt: off
FAMILIES = {
    "beta": Family(("a", "b"), _BETA, lambda a, b: (a, b, 0, 1),
                   _beta_from_moments, _beta_from_interval, (0, 1)),
    "gamma": Family(
        ("shape", "scale"), _GAMMA, lambda shape, scale: (shape, 0, scale),
        lambda mean, sd: ((mean / sd) ** 2, sd**2 / mean), _gamma_from_interval, (0, math.inf)),
    "lognormal": Family(
        ("mean of the log", "SD of the log"), _NORMAL, lambda mean, sd: (mean, sd), _lognormal_from_moments,
        lambda _, low, high: (math.log(low * high) / 2, math.log(high / low) / (2 * Z95)), (0, math.inf), 1,
        transform=np.exp, inverse=np.log),
    "normal": Family(
        ("mean", "SD"), _NORMAL, lambda mean, sd: (mean, sd), lambda mean, sd: (mean, sd),
        lambda _, low, high: ((low + high) / 2, (high - low) / (2 * Z95)), unsigned=1),
    "uniform": Family(
        ("lowest", "highest"), _UNIFORM, lambda low, high: (low, high - low),
        lambda mean, sd: (mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
        lambda _, low, high: (low, high), rising=True),
    "triangular": Family(
        ("lowest", "mode", "highest"), _TRIANGULAR,
        lambda low, mode, high: ((mode - low) / (high - low), low, high - low),
        lambda mean, sd: (mean - math.sqrt(6) * sd, mean, mean + math.sqrt(6) * sd),
        lambda value, low, high: (low, value, high), rising=True),
    "logitnormal": Family(
        ("mean "
            "of the logit", "SD "
                "of the logit"), _NORMAL, lambda mean, sd: (mean, sd), _logitnormal_from_moments,
        lambda _, low, high: ((_logit(low) + _logit(high)) / 2, (_logit(high) - _logit(low)) / (2 * Z95)),
        (0, 1), 1, transform=_expit, inverse=_logit),
    "poisson": Family(("mean",), _POISSON, lambda mean: (mean, 0, 1), _needs_its_own, _needs_its_own),
    "binomial": Family(("n", "p"), _BINOMIAL, lambda n, p: (round(n), p, 0, 1),
                       _needs_its_own, _needs_its_own),
    # A member is drawn as a gamma and divided by its group's sum. A share's spread gives that sum.
    "dirichlet": Family(
        ("count",), _GAMMA,
        lambda count: (count, 0, 1), _beta_from_moments, _beta_from_interval, (0, 1)),
}
# fmt: on
COUNTS = ("poisson", "binomial")


@dataclass(frozen=True)
class Distribution:
    family: str
    parameters: Parameters
    bounds: tuple[float, float] = _ANYWHERE  # to which it is truncated
    divisor: float = 1.0  # n, for a binomial count as a share

    def __post_init__(self) -> None:
        family, values = FAMILIES[self.family], self.parameters
        if family.rising:
            sound = values[0] < values[-1] and list(values) == sorted(values)
            remedy = f"They must rise: {', '.join(family.parameters)}."
        else:
            sound, remedy = (
                min(values[family.unsigned :]) > 0,
                "A shape, scale, count or SD must be more than 0.",
            )
        if self.family == "binomial" and (values[0] % 1 or values[1] > 1):
            sound, remedy = False, "Write binomial(n, p), with a whole number and a probability."
        if not sound or not all(map(math.isfinite, values)):
            raise FormulaError(f"There is no {self}.", remedy)

        if self.bounds != _ANYWHERE and not np.diff(self._kept)[0] > 1e-9:
            raise FormulaError(f"Nothing is left of {self}.", "Widen its bounds.")

    def __str__(self) -> str:
        said = f"{self.family}({', '.join(f'{value:.5g}' for value in self.parameters)})"
        said += f" / {self.divisor:g}" * (self.divisor != 1)
        return said + " from {:g} to {:g}".format(*self.bounds) * (self.bounds != _ANYWHERE)

    @property
    def _kept(self) -> Floats:
        """The shares of the whole distribution that lie below its bounds."""
        family = FAMILIES[self.family]
        ends = np.clip(self.bounds, *family.support) * self.divisor
        with np.errstate(divide="ignore"):
            return self._scipy(
                "cdf", family.inverse(ends) + np.array([-1e-9, 1e-9]) * (self.family in COUNTS)
            )

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        if self.bounds != _ANYWHERE:
            return self.quantile(generator.random(count))
        family = FAMILIES[self.family]
        shapes = family.placed(*self.parameters)[:-2]
        shapes = (0, *shapes, 1) if family.standard is _TRIANGULAR else shapes
        return self._values(getattr(generator, family.standard.draw)(*shapes, size=count))

    def quantile(self, share: Any) -> Floats:
        low, high = self._kept if self.bounds != _ANYWHERE else (0, 1)
        family = FAMILIES[self.family]
        return self._values(
            family.standard.quantile(low + (high - low) * share, *family.placed(*self.parameters)[:-2])
        )

    def density(self, values: Floats) -> Floats:
        """Up to a factor, if it is truncated."""
        if self.family in COUNTS:
            raise refuse("Parameters", f"A parameter with a {self.family} distribution cannot be fitted.")
        family, step = FAMILIES[self.family], 1e-6 * np.abs(values) + 1e-12
        stretch = (family.inverse(values + step) - family.inverse(values - step)) / (2 * step)
        inside = (values >= self.bounds[0]) & (values <= self.bounds[1])
        return np.asarray(self._scipy("pdf", family.inverse(values)) * stretch * inside)

    def _values(self, standard: Floats) -> Floats:
        family = FAMILIES[self.family]
        location, scale = family.placed(*self.parameters)[-2:]
        return np.asarray(
            np.clip(family.transform(standard * scale + location) / self.divisor, *self.bounds), float
        )

    def _scipy(self, method: str, variable: Floats) -> Floats:
        family = FAMILIES[self.family]
        *shapes, location, scale = family.placed(*self.parameters)
        function = getattr(getattr(scipy.stats, family.standard.name), method)
        return np.asarray(
            function((variable - location) / scale, *shapes) / (scale if method == "pdf" else 1)
        )


def by_moments(name: str, mean: float, sd: float) -> Parameters:
    lowest, highest = FAMILIES[name].support
    if sd < 0:
        raise FormulaError("An SD cannot be negative.", "Correct it.")
    if not lowest < mean < highest:
        raise FormulaError(f"No {name} distribution has a mean of {mean:g}.", "Choose another, or none.")
    return FAMILIES[name].from_moments(mean, sd)


def by_interval(name: str, value: float, low: float, high: float) -> Parameters:
    lowest, highest = FAMILIES[name].support
    if not low <= value <= high:
        cause = f"The value {value:g} lies outside the interval {low:g} to {high:g} that would be sampled."
        raise FormulaError(cause, "Change low and high with it.")
    if low <= lowest or high >= highest:
        cause = f"No {name} distribution has the 95% interval {low:g} to {high:g}."
        raise FormulaError(cause, "Give sd instead.")
    return FAMILIES[name].from_interval(value, low, high)

"""The cumulative hazards of parametric survival curves, with their parameters as R's flexsurv prints them.

Everything is in cumulative hazards, and not in survival, whose ratios are 0/0 far in the tail.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from markov.formulas.tree import ZERO, Expr, apply, total


class Family(NamedTuple):
    parameters: tuple[str, ...]
    cumulative: Callable[..., Expr]  # of a time above 0, and the parameters
    signed: tuple[str, ...] = ()  # those that may be negative


def _if(left: Expr, sign: str, right: Expr | float, yes: Expr | float, no: Expr | float) -> Expr:
    return apply("IF", apply(sign, left, right), yes, no)


def _exp(value: Expr) -> Expr:
    return apply("EXP", apply("MIN", value, 600))


def _log(value: Expr) -> Expr:
    return apply("LN", value)


def _normal(z: Expr) -> Expr:
    far = z * z / 2 + _log(z * math.sqrt(2 * math.pi)) - _log(1 - z**-2 + 3 * z**-4 - 15 * z**-6)
    return _if(z, "<", 30, -_log(apply("NORMSDIST", -z)), far)


def _gamma_above(shape: Expr, x: Expr) -> Expr:
    """In the tail, by Legendre's continued fraction."""
    fraction = ZERO
    for term in range(12, 0, -1):
        fraction = term * (term - shape) / (x + (2 * term + 1 - shape) - fraction)
    far = x - shape * _log(x) + apply("GAMMALN", shape) + _log(x + (1 - shape) - fraction)
    survival = apply("gamma_above", shape, x)
    return _if(survival, ">", 1e-10, -_log(survival), far)


def _gamma_below(shape: Expr, log_x: Expr) -> Expr:
    x = _exp(log_x)
    far = x - shape * log_x + apply("GAMMALN", shape + 1) + _log(1 - x / (shape + 1))
    survival = apply("gamma_below", shape, x)
    return _if(survival, ">", 1e-280, -_log(survival), far)


def _generalised_gamma(t: Expr, mu: Expr, sigma: Expr, q: Expr) -> Expr:
    w, shape = (_log(t) - mu) / sigma, q**-2
    log_x = q * w + _log(shape)
    skewed = _if(q, ">", 0, _gamma_above(shape, _exp(log_x)), _gamma_below(shape, log_x))
    return _if(apply("ABS", q), "<", 1e-5, _normal(w), skewed)


def _gompertz(t: Expr, shape: Expr, rate: Expr) -> Expr:
    level = t * (1 + shape * t / 2)
    return rate * _if(apply("ABS", shape * t), "<", 1e-6, level, (_exp(shape * t) - 1) / shape)


def piecewise(t: Expr, *given: Expr) -> Expr:
    """A rate, the time at which the next begins, that rate, and so on."""
    ends = [*(apply("MIN", t, end) for end in given[1::2]), t]
    return total(
        rate * (end - start) for rate, start, end in zip(given[::2], [ZERO, *ends], ends, strict=False)
    )


def _lognormal(t: Expr, mean: Expr, sd: Expr) -> Expr:
    return _normal((_log(t) - mean) / sd)


def _loglogistic(t: Expr, shape: Expr, scale: Expr) -> Expr:
    return _log(1 + _exp(shape * _log(t / scale)))


def _weibull(t: Expr, shape: Expr, scale: Expr) -> Expr:
    return (t / scale) ** shape


def _weibull_ph(t: Expr, shape: Expr, scale: Expr) -> Expr:
    return scale * t**shape


def _gamma(t: Expr, shape: Expr, rate: Expr) -> Expr:
    return _gamma_above(shape, rate * t)


# No lambdas here: a study's curves are sent to a cluster.
_GENERALISED = Family(("mu", "sigma", "Q"), _generalised_gamma, ("mu", "Q"))
CURVE_FAMILIES = {
    **dict.fromkeys(("exponential", "exp"), Family(("rate",), piecewise)),
    "weibull": Family(("shape", "scale"), _weibull),
    "weibullph": Family(("shape", "scale"), _weibull_ph),
    "gompertz": Family(("shape", "rate"), _gompertz, ("shape",)),
    **dict.fromkeys(("lognormal", "lnorm"), Family(("meanlog", "sdlog"), _lognormal, ("meanlog",))),
    **dict.fromkeys(("loglogistic", "llogis"), Family(("shape", "scale"), _loglogistic)),
    "gamma": Family(("shape", "rate"), _gamma),
    **dict.fromkeys(("gengamma", "generalisedgamma", "generalizedgamma"), _GENERALISED),
}

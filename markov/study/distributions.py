"""A parameter's range and distribution, from whichever description of them the study gives."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov.engine.errors import FormulaError, InputError, Place, refuse
from markov.engine.lookup import Floats
from markov.study.cells import Reader, read_choice, split
from markov.study.inputs import Input
from markov.study.study import Study

OWN_PARAMETERS = {
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
    "lognormal": ("mean of the log", "SD of the log"),
    "normal": ("mean", "SD"),
    "uniform": ("lowest", "highest"),
    "triangular": ("lowest", "mode", "highest"),
    "dirichlet": ("count",),
}
Z95 = 1.959963984540054


@dataclass(frozen=True)
class Distribution:
    """A Dirichlet member is drawn as a gamma with scale 1, and then divided by its group's sum."""

    family: str
    parameters: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{each:.5g}' for each in self.parameters)})"

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        method = getattr(generator, "gamma" if self.family == "dirichlet" else self.family)
        return np.asarray(method(*self.parameters, size=count))

    def quantile(self, share: Any) -> Floats:
        from scipy import special

        first, last = self.parameters[0], self.parameters[-1]
        match self.family:
            case "beta":
                found = special.betaincinv(first, last, share)
            case "gamma" | "dirichlet":
                found = special.gammaincinv(first, share) * (last if self.family == "gamma" else 1)
            case "normal":
                found = first + last * special.ndtri(share)
            case "lognormal":
                found = np.exp(first + last * special.ndtri(share))
            case "uniform":
                found = first + (last - first) * share
            case _:
                rise, fall = (
                    (self.parameters[1] - first) * (last - first),
                    (last - self.parameters[1]) * (last - first),
                )
                below = share * (last - first) ** 2 < rise
                found = np.where(below, first + np.sqrt(share * rise), last - np.sqrt((1 - share) * fall))
        return np.asarray(found)


def bound(study: Study, given: Input, column: str) -> float | None:
    """The low, high or sd of an input."""
    if given.row is None or given[column] is None:
        return None
    value, place = _value(study, given), given.row.place(column)
    found = study.scope.constant(study.scope.cell(given.row, column, value=value), place)
    if abs(value) > 2 and given[column].op == "number" and given.row.is_percentage(column):
        cause = f"{100 * found:g}% is the number {found:g}, beside a value of {value:g}."
        raise refuse(place, cause, f"For a share of the value, write {found:g}*value.")
    return found


def _value(study: Study, given: Input) -> float:
    if names := study.scope[given.name.casefold()].names:
        cause = f"{given.name} changes with {min(names)}, so it has no one value to vary."
        raise refuse(given.place, cause, "Multiply it by a parameter of 1, and vary that.")
    return study.scope.number(given.name.casefold())


def check_range(given: Input, low: float, high: float, place: Place) -> None:
    if given.is_probability and not -1e-9 <= low <= high <= 1 + 1e-9:
        cause = f"{given.name} lies from 0 to 1, and cannot go from {low:g} to {high:g}."
        raise refuse(place, cause, "Narrow the range; write 5% as 0.05.")


def dirichlet_groups(study: Study) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, given in study.inputs.items():
        if given.text("distribution").casefold().startswith("dirichlet"):
            groups.setdefault(given.text("group").casefold(), []).append(name)
    return groups


def range_of(study: Study, given: Input) -> tuple[float, float] | None:
    low, high = bound(study, given, "low"), bound(study, given, "high")
    if given.row is None or (low is None and high is None):
        return None
    if low is None or high is None:
        raise refuse(
            given.row.place("low" if low is None else "high"), "A range needs both ends.", "Fill it in."
        )
    if low > high:
        raise refuse(given.row.place("low"), f"Low ({low:g}) is above high ({high:g}).", "Swap them.")
    check_range(given, low, high, given.row.place("low" if low < 0 else "high"))
    return low, high


def family_of(given: Input) -> tuple[str, str]:
    """The name of the distribution, and the text between its brackets."""
    match = re.fullmatch(r"([^()]*)(?:\((.*)\))?", given.text("distribution"), re.DOTALL)
    word = re.sub("[- ]", "", match[1]) if match else given.text("distribution")
    return read_choice(word, [*OWN_PARAMETERS, "fixed"]), (match[2] or "") if match else ""


def distribution_of(study: Study, given: Input) -> Distribution | None:
    """None if the input has no uncertainty."""
    if given.row is None or not given.row.given("distribution"):
        return None
    place, value = given.row.place("distribution"), _value(study, given)
    try:
        family, own = family_of(given)
        sd = None if own else bound(study, given, "sd")
        interval = range_of(study, given) if sd is None and not own else None
        if family == "fixed" or (not own and (sd == 0 or (sd is None and interval == (value, value)))):
            return None
        if own:
            parameters = _own(study, family, own, value, place)
        elif family == "dirichlet":
            parameters = (value * _concentration(study, given),)
        elif sd is not None:
            place = given.row.place("sd")
            parameters = _by_moments(family, value, sd)
        elif interval is not None:
            parameters = _by_interval(family, value, *interval)
        else:
            remedy = f"Give sd; or low and high; or write {family}({', '.join(OWN_PARAMETERS[family])})."
            raise FormulaError("The distribution has no spread.", remedy)
        _check(family, parameters)
    except FormulaError as error:
        raise InputError([error.at(place)]) from None
    return Distribution(family, parameters)


def marginal_of(study: Study, given: Input) -> Distribution | None:
    """The same, but for a member of a Dirichlet group, the beta distribution of its share."""
    own = distribution_of(study, given)
    if own is None or own.family != "dirichlet":
        return own
    members = (study.inputs[name] for name in dirichlet_groups(study)[given.text("group").casefold()])
    others = [distribution_of(study, each) for each in members if each is not given]
    rest = sum(each.parameters[0] for each in others if each)
    return Distribution("beta", (own.parameters[0], rest)) if rest else None


def _own(study: Study, family: str, own: str, value: float, place: Place) -> tuple[float, ...]:
    texts, wanted = split(own, ";" if ";" in own else ","), OWN_PARAMETERS[family]
    if len(texts) != len(wanted):
        raise FormulaError(
            f"{family} takes {len(wanted)} parameter(s).", f"Write {family}({', '.join(wanted)})."
        )
    formulas = [Reader(study.lookups).formula(text, place, "") for text in texts]
    return tuple(study.scope.constant(study.scope.bind(each, place, value=value), place) for each in formulas)


def _check(family: str, parameters: tuple[float, ...]) -> None:
    if family in ("uniform", "triangular"):
        sound = parameters[0] < parameters[-1] and list(parameters) == sorted(parameters)
        remedy = f"They must rise: {', '.join(OWN_PARAMETERS[family])}."
    else:
        sound = min(parameters[1:] if family.endswith("normal") else parameters) > 0
        remedy = "A shape, scale, count or SD must be more than 0."
    if not sound or not all(map(math.isfinite, parameters)):
        raise FormulaError(f"There is no {Distribution(family, parameters)}.", remedy)


def _by_moments(family: str, mean: float, sd: float) -> tuple[float, ...]:
    if sd < 0:
        raise FormulaError("An SD cannot be negative.", "Correct it.")
    if (family in ("beta", "gamma", "lognormal") and mean <= 0) or (family == "beta" and mean >= 1):
        raise FormulaError(f"No {family} distribution has a mean of {mean:g}.", "Choose another, or none.")
    match family:
        case "beta":
            size = mean * (1 - mean) / sd**2 - 1
            if size <= 0:
                raise FormulaError(
                    f"No beta distribution has mean {mean:g} and SD {sd:g}.",
                    f"With that mean the SD must be below {math.sqrt(mean * (1 - mean)):.4g}.",
                )
            return mean * size, (1 - mean) * size
        case "gamma":
            return (mean / sd) ** 2, sd**2 / mean
        case "lognormal":
            variance = math.log1p((sd / mean) ** 2)
            return math.log(mean) - variance / 2, math.sqrt(variance)
        case "uniform":
            return mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd
        case "triangular":
            return mean - math.sqrt(6) * sd, mean, mean + math.sqrt(6) * sd
    return mean, sd


def _by_interval(family: str, value: float, low: float, high: float) -> tuple[float, ...]:
    """Low and high are the 2.5th and 97.5th percentiles; of a uniform or triangular, its ends."""
    if not low <= value <= high:
        raise FormulaError(
            f"The value {value:g} lies outside the interval {low:g} to {high:g} that would be sampled.",
            "Change low and high with it.",
        )
    if family in ("uniform", "triangular"):
        return (low, high) if family == "uniform" else (low, value, high)
    if family == "normal":
        return (low + high) / 2, (high - low) / (2 * Z95)
    if low <= 0 or (family == "beta" and high >= 1):
        raise FormulaError(
            f"No {family} distribution has the 95% interval {low:g} to {high:g}.", "Give sd instead."
        )
    if family == "lognormal":
        return math.log(low * high) / 2, math.log(high / low) / (2 * Z95)
    from scipy import special

    if family == "gamma":
        shape = _solve(lambda k: special.gammainc(k, special.gammaincinv(k, 0.975) * low / high) - 0.025)
        return shape, high / float(special.gammaincinv(shape, 0.975))

    def second(first: float) -> float:
        return _solve(lambda b: special.betainc(first, b, high) - 0.975, 1e-6, 1e15)

    first = _solve(lambda a: special.betainc(a, second(a), low) - 0.025)
    return first, second(first)


def _solve(function: Callable[[float], Any], lowest: float = 0.02, highest: float = 1e8) -> float:
    from scipy.optimize import brentq

    try:
        return math.exp(brentq(lambda log: function(math.exp(log)), math.log(lowest), math.log(highest)))
    except ValueError:
        raise FormulaError("No such distribution has this interval.", "Give sd instead.") from None


def _concentration(study: Study, given: Input) -> float:
    """The sum of a Dirichlet group's counts, from the first member that has an sd or an interval."""
    for member in study.inputs.values():
        if member.text("group").casefold() == given.text("group").casefold() and member.row:
            mean, sd = study.scope.number(member.name.casefold()), bound(study, member, "sd")
            if sd is not None:
                return sum(_by_moments("beta", mean, sd))
            if interval := range_of(study, member):
                return sum(_by_interval("beta", mean, *interval))
    raise FormulaError(
        "The Dirichlet group has no spread.", "Give one member an sd, or each a dirichlet(count)."
    )

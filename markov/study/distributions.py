"""A parameter's range and distribution, from whichever description of them the study gives."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from markov.errors import FormulaError, InputError, Place, Problem, refuse
from markov.methods.distributions import FAMILIES, Distribution, by_interval, by_moments
from markov.study.fits import covariance_rows, is_drawn
from markov.study.inputs import Input
from markov.study.study import Study
from markov.study.tables.cells import Reader, read_choice, split


def bound(study: Study, given: Input, column: str) -> float | None:
    """The low, high or sd of an input."""
    if given.row is None or given[column] is None:
        return None
    value, place = _value(study, given), given.row.place(column)
    figure = study.scope.constant(study.scope.cell(given.row, column, value=value), place)
    if abs(value) > 2 and given[column].op == "number" and given.row.is_percentage(column):
        cause = f"{100 * figure:g}% is the number {figure:g}, beside a value of {value:g}."
        raise refuse(place, cause, f"For a share of the value, write {figure:g}*value.")
    return figure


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


def range_of(study: Study, given: Input, *, checked: bool = True) -> tuple[float, float] | None:
    """Unless `checked`, a probability's range may reach a little beyond 0 or 1, as 1.25*value does."""
    low, high = bound(study, given, "low"), bound(study, given, "high")
    if given.row is None or (low is None and high is None):
        return None
    if low is None or high is None:
        cause = "A range needs both ends."
        raise refuse(given.row.place("low" if low is None else "high"), cause, "Fill it in.")
    if low > high:
        raise refuse(given.row.place("low"), f"Low ({low:g}) is above high ({high:g}).", "Swap them.")
    if checked or low < -1 or high > 2:
        check_range(given, low, high, given.row.place("low" if low < 0 else "high"))
    return low, high


def family_of(given: Input) -> tuple[str, str]:
    """The name of the distribution, and the text between its brackets."""
    match = re.fullmatch(r"([^()]*)(?:\((.*)\))?", given.text("distribution"), re.DOTALL)
    word = re.sub("[- ]", "", match[1]) if match else given.text("distribution")
    if word.casefold().startswith("trunc"):
        raise FormulaError(
            "Any distribution can be truncated.",
            "Name it alone, and fill in 'truncate low' or 'truncate high'.",
        )
    return read_choice(word, [*FAMILIES, "fixed"]), (match[2] or "") if match else ""


def distribution_of(study: Study, given: Input) -> Distribution | None:
    """None if the input has no uncertainty."""
    if given.row is None or not given.row.given("distribution"):
        return None
    place, value = given.row.place("distribution"), _value(study, given)
    try:
        family, arguments = family_of(given)
        sd = None if arguments else bound(study, given, "sd")
        interval = range_of(study, given) if sd is None and not arguments else None
        if family == "fixed" or (not arguments and (sd == 0 or (sd is None and interval == (value, value)))):
            return None
        if arguments:
            parameters = _own(study, family, arguments, value, place)
        elif family == "poisson" and sd is None:
            parameters = (value,)
        elif family == "dirichlet":
            parameters = (value * _concentration(study, given),)
        elif sd is not None:
            place = given.row.place("sd")
            parameters = by_moments(family, value, sd)
        elif interval is not None:
            parameters = by_interval(family, value, *interval)
        else:
            remedy = f"Give sd; or low and high; or write {family}({', '.join(FAMILIES[family].parameters)})."
            raise FormulaError("The distribution has no spread.", remedy)
        if family == "dirichlet" and parameters == (0,) == (value,):
            return None
        # A binomial is drawn as a share of n if that is what the value is.
        is_share = family == "binomial" and abs(value - parameters[1]) < abs(value - math.prod(parameters))
        return Distribution(
            family,
            parameters,
            _truncation(study, given, family),
            parameters[0] if is_share and value < 1 else 1,
        )
    except FormulaError as error:
        raise InputError([error.at(place)]) from None


def _truncation(study: Study, given: Input, family: str) -> tuple[float, float]:
    low, high = (bound(study, given, f"truncate_{end}") for end in ("low", "high"))
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    if (low, high) != (None, None) and (
        family == "dirichlet" or not bounds[0] <= _value(study, given) <= bounds[1]
    ):
        raise FormulaError(
            "It cannot be truncated so.", "The bounds must hold the value, and a Dirichlet takes none."
        )
    return bounds


def marginal_of(study: Study, given: Input) -> Distribution | None:
    """The same, but for a member of a Dirichlet group, the beta distribution of its share."""
    distribution = distribution_of(study, given)
    if distribution is None or distribution.family != "dirichlet":
        return distribution
    members = (study.inputs[name] for name in dirichlet_groups(study)[given.text("group").casefold()])
    others = [distribution_of(study, member) for member in members if member is not given]
    rest = sum(other.parameters[0] for other in others if other)
    return Distribution("beta", (distribution.parameters[0], rest)) if rest else None


def _own(study: Study, family: str, arguments: str, value: float, place: Place) -> tuple[float, ...]:
    texts, wanted = split(arguments, ";" if ";" in arguments else ","), FAMILIES[family].parameters
    if len(texts) != len(wanted):
        cause = f"{family} takes {len(wanted)} parameter(s)."
        raise FormulaError(cause, f"Write {family}({', '.join(wanted)}).")
    formulas = [Reader(study.lookups).formula(text, place, "") for text in texts]
    return tuple(
        study.scope.constant(study.scope.bind(formula, place, value=value), place) for formula in formulas
    )


def _concentration(study: Study, given: Input) -> float:
    """The sum of a Dirichlet group's counts, from the first member that has an sd or an interval."""
    if size := next(_sizes(study, given.text("group")), None):
        return size[1]
    raise FormulaError(
        "The Dirichlet group has no spread.", "Give one member an sd, or each a dirichlet(count)."
    )


def _sizes(study: Study, group: str) -> Iterator[tuple[Input, float]]:
    """An sd comes before an interval, which may be there for the one-way analysis alone."""
    members = [study.inputs[name] for name in dirichlet_groups(study)[group.casefold()]]
    with_sd = [member for member in members if member["sd"] is not None]
    for member in with_sd or members:
        mean, sd = study.scope.number(member.name.casefold()), bound(study, member, "sd")
        if sd is not None:
            yield member, sum(by_moments("beta", mean, sd))
        elif interval := range_of(study, member):
            yield member, sum(by_interval("beta", mean, *interval))


def left_behind(study: Study) -> Iterator[Problem]:
    """Distributions that are not centred on their value, as when that has been changed and they have not."""
    priors = {row["parameter"].casefold(): row for row in covariance_rows(study)}
    for name, given in study.inputs.items():
        typed = given.text("distribution").casefold()
        whole = "(" in typed
        sources = [typed] if whole else [given.text(column).casefold() for column in ("low", "high")]
        follows = all(re.search(rf"\b(value|{name})\b", text) for text in sources) or (
            given["sd"] and not whole
        )
        if not typed or given.changed_by or follows or given.row is None:
            continue
        if name in priors and is_drawn(priors[name], given):  # from the posterior
            continue
        with suppress(InputError):  # it has been reported
            if distribution := marginal_of(study, given):
                values = distribution.quantile((np.arange(2000) + 0.5) / 2000)
                value, mean = study.scope.number(name), values.mean()
                peak = distribution.parameters[1:2] if distribution.family == "triangular" else ()
                gap = min(abs(value - centre) for centre in (mean, np.median(values), *peak))
                if gap > max(0.02 * abs(value), (0.2 if whole else 0.5) * values.std()):
                    cause = f"{given.name} is {value:g}, but a PSA draws it around {mean:.4g}."
                    remedy = "Name the distribution alone and give an sd, or change its figures to suit."
                    yield Problem(given.row.place("distribution"), cause, remedy)
    for group, members in dirichlet_groups(study).items():
        with suppress(InputError, FormulaError):
            sizes = (
                list(_sizes(study, group))
                if any("(" not in study.inputs[name].text("distribution") for name in members)
                else []
            )
            for member, size in sizes[1:]:
                if not 0.8 < size / sizes[0][1] < 1.25:
                    cause = (
                        f"The spread of {member.name} is not used: that of {sizes[0][0].name} sets "
                        "the group's."
                    )
                    yield Problem(member.place, cause, "Give only one member of a Dirichlet group an sd.")

"""A parameter's range and distribution, from whichever description of them the study gives."""

import re

from markov.errors import FormulaError, InputError, Place, refuse
from markov.methods.distributions import FAMILIES, Distribution, by_interval, by_moments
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


def range_of(study: Study, given: Input) -> tuple[float, float] | None:
    low, high = bound(study, given, "low"), bound(study, given, "high")
    if given.row is None or (low is None and high is None):
        return None
    if low is None or high is None:
        cause = "A range needs both ends."
        raise refuse(given.row.place("low" if low is None else "high"), cause, "Fill it in.")
    if low > high:
        raise refuse(given.row.place("low"), f"Low ({low:g}) is above high ({high:g}).", "Swap them.")
    check_range(given, low, high, given.row.place("low" if low < 0 else "high"))
    return low, high


def family_of(given: Input) -> tuple[str, str]:
    """The name of the distribution, and the text between its brackets."""
    match = re.fullmatch(r"([^()]*)(?:\((.*)\))?", given.text("distribution"), re.DOTALL)
    word = re.sub("[- ]", "", match[1]) if match else given.text("distribution")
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
        return Distribution(family, parameters)
    except FormulaError as error:
        raise InputError([error.at(place)]) from None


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
    for member in study.inputs.values():
        if member.text("group").casefold() == given.text("group").casefold() and member.row:
            mean, sd = study.scope.number(member.name.casefold()), bound(study, member, "sd")
            if sd is not None:
                return sum(by_moments("beta", mean, sd))
            if interval := range_of(study, member):
                return sum(by_interval("beta", mean, *interval))
    cause = "The Dirichlet group has no spread."
    raise FormulaError(cause, "Give one member an sd, or each a dirichlet(count).")

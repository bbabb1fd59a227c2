"""Formulas that cannot be followed: their saved values may stand only while nothing varied reaches them."""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from markov.errors import InputError, Place, Problem

if TYPE_CHECKING:
    from markov.study.study import Study


class Frozen(NamedTuple):
    """A formula that cannot be followed, so that its saved value stands in."""

    place: Place
    cause: str
    names: frozenset[str]  # of the inputs that can reach it


def check_frozen(study: "Study", varied: Collection[str] = ()) -> list[Problem]:
    """A warning for each; but it raises for those that the study, or `varied`, can change."""
    moving = {*varied, *study.set_names, *(row.text("name").casefold() for row in study.rows("Scenarios"))}
    moving |= {
        name
        for name, given in study.inputs.items()
        if given.changed_by
        or any(given.text(column) not in ("", "fixed") for column in ("low", "distribution", "fit_low"))
    }
    warnings, problems = [], []
    for place, cause, names in study.frozen:
        behind, waiting = set[str](), set(names)
        while waiting := (waiting & study.inputs.keys()) - behind:
            behind |= waiting
            formulas = (study.inputs[name].formula for name in waiting)
            waiting = {used for formula in formulas if formula for used in formula.names}
        remedy = "Write it with plain references and the functions that the manual lists."
        if reached := sorted(name for name in behind & moving if study.inputs[name].place != place):
            why = f"it can depend on {study.inputs[reached[0]].name}, which is varied"
            problems.append(Problem(place, f"This formula cannot be followed, and {why}. {cause}", remedy))
        else:
            warnings.append(
                Problem(
                    place, f"This formula cannot be followed, so its saved value is used. {cause}", remedy
                )
            )
    if problems:
        raise InputError(problems)
    return warnings

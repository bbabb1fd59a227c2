"""The strategies to run: the rows of Strategies with their grids expanded, or those that the user chose."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from markov.engine import limits
from markov.engine.errors import FormulaError, InputError, Place
from markov.engine.expression import Expr, apply, name, substitute, text
from markov.engine.tunnels import TIME_IN_STATE
from markov.study.cells import Reader
from markov.study.inputs import Input, named
from markov.study.scope import Scope
from markov.study.tables import Row

NO_SCREENING = "No screening"


@dataclass(frozen=True)
class Choice:
    """One strategy, before it is built."""

    name: str
    schedule: str
    place: Place
    group: str = ""
    overrides: Mapping[str, Expr] = field(default_factory=dict)
    set_place: Place | None = None


def squeezed(strategy: str) -> str:
    """A strategy's name, without the differences that do not matter."""
    return "".join(strategy.casefold().replace("–", "-").split())


def expand(pattern: str) -> list[str]:
    """Every combination of the lists in braces."""
    parts = re.split(r"\{([^{}]*)\}", pattern)
    options = [
        [part] if at % 2 == 0 else re.split(r"\s*[,;]\s*", part.strip()) for at, part in enumerate(parts)
    ]
    if math.prod(map(len, options)) > limits.STRATEGIES:
        raise FormulaError(
            f"The grid has more than the limit of {limits.STRATEGIES:,} entries.", "Shorten its lists."
        )
    return ["".join(each) for each in itertools.product(*options)]


def read_overrides(row: Row, inputs: Mapping[str, Input], reader: Reader) -> dict[str, Expr]:
    found, place = {}, row.place("set")
    for key, typed in (row["set"] or {}).items():
        target = reader.attempt(place, named, inputs, key)
        if target and (
            formula := reader.attempt(place, target.read, typed, place, row.frame.sheet.decimal, reader)
        ):
            found[key] = formula
    return found


def read_choices(kind: str, rows: list[Row], scope: Scope, reader: Reader) -> list[Choice]:
    choices: dict[str, Choice] = {}
    for row in rows:
        overrides = read_overrides(row, scope.inputs, reader)
        column = "schedule" if kind == "screening" and row.given("schedule") else "name"
        place = row.place(column)
        if not row.given(column):
            reader.report(place, "The strategy has no name.", "Fill it in.")
        if not row[column] or not scope.constant(scope.cell(row, "include", 1), row.place("include")):
            continue
        grid = (reader.attempt(place, expand, row[column]) or []) if kind == "screening" else [""]
        for schedule in grid:
            label = f"{row['name']}: {schedule}" if row["name"] and len(grid) > 1 else row["name"] or schedule
            choice = Choice(label, schedule, place, row["class"] or "", overrides, row.place("set"))
            if (first := choices.setdefault(label.casefold(), choice)) is not choice:
                reader.report(
                    place, f"'{label}' is given twice, here and at {first.place}.", "Rename or delete one."
                )
    if len(choices) > limits.STRATEGIES:
        cause = f"There are {len(choices):,} strategies; the limit is {limits.STRATEGIES:,}."
        reader.report(Place("Strategies"), cause, "Use 'markov optimize' to search many schedules.")
    return list(choices.values())


def inputs_under(choice: Choice, inputs: Mapping[str, Input]) -> dict[str, Input]:
    place = choice.set_place or choice.place
    try:
        return {**inputs, **{key: inputs[key].given(each, place) for key, each in choice.overrides.items()}}
    except FormulaError as error:
        raise InputError([error.at(place)]) from None


def bound_overrides(
    choices: list[Choice], inputs: Mapping[str, Input], free: frozenset[str], *, by_name: bool
) -> tuple[Scope, list[dict[str, Expr]]]:
    """A scope with a stand-in for whatever any strategy sets, and each strategy's values for those."""
    base = Scope(inputs, free)
    scopes = [Scope(inputs_under(each, inputs), free) if each.overrides else base for each in choices]
    values = [{"strategy": text(choice.name)} if by_name else {} for choice in choices]
    opened: dict[str, Expr] = {}
    stand_ins = {key: f"{key} (set)" for choice in choices for key in choice.overrides}
    for key, stand_in in stand_ins.items():
        own = [
            substitute(scope[key], strategy=each.name) for scope, each in zip(scopes, choices, strict=True)
        ]
        if not by_name and "onset_age" in base and key in base:  # all reach start_age with the same people
            started = apply(">=", name("cycle"), 1)
            own = [each if each.is_text else apply("IF", started, each, base[key]) for each in own]
        opened[key] = name(stand_in)
        if any(TIME_IN_STATE in each.names for each in own):  # tunnels are made before stand-ins are filled
            opened[key] = own[0]
            for choice, each in zip(choices, own, strict=True):
                opened[key] = apply("IF", apply("=", name("strategy"), text(choice.name)), each, opened[key])
        for found, each in zip(values, own, strict=True):
            found[stand_in] = each
    return (Scope(inputs, free.union(stand_ins.values()), opened) if opened else base), values

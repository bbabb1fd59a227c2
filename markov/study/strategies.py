"""The strategies to run: the rows of Strategies with their grids expanded, or those that the user chose."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from markov.engine import limits
from markov.engine.errors import FormulaError, Place
from markov.engine.expression import Expr, substitute, text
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
            name = f"{row['name']}: {schedule}" if row["name"] and len(grid) > 1 else row["name"] or schedule
            choice = Choice(name, schedule, place, row["class"] or "", overrides)
            if (first := choices.setdefault(name.casefold(), choice)) is not choice:
                reader.report(
                    place, f"'{name}' is given twice, here and at {first.place}.", "Rename or delete one."
                )
    if len(choices) > limits.STRATEGIES:
        cause = f"There are {len(choices):,} strategies; the limit is {limits.STRATEGIES:,}."
        reader.report(Place("Strategies"), cause, "Use 'markov optimize' to search many schedules.")
    return list(choices.values())


def bound_overrides(
    choices: list[Choice], inputs: Mapping[str, Input], free: frozenset[str], *, by_name: bool
) -> tuple[Scope, list[dict[str, Expr]]]:
    """A scope that leaves open whatever any strategy sets, and each strategy's values for those names.

    The right-hand side of an override sees the study's own values, so `risk = risk * 0.8` means what it says.
    """
    base = Scope(inputs, free)
    opened = list({key: None for choice in choices for key in choice.overrides})
    values = []
    for choice in choices:
        own = {key: base.bind(formula, choice.place) for key, formula in choice.overrides.items()}
        scope = Scope(inputs, free, own) if own else base
        found = {key: scope[key] for key in opened if key in scope}
        if by_name:
            found = {key: substitute(value, strategy=choice.name) for key, value in found.items()}
            found["strategy"] = text(choice.name)
        values.append(found)
    return (Scope(inputs, free.union(opened)) if opened else base), values

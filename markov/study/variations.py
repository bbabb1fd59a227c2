"""Checks a study as each of its subgroups and strategies has it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from markov.errors import Place, Problem, suggest
from markov.formulas.tree import ONE, Expr
from markov.study.checks import Formula, check_varied, formulas
from markov.study.inputs import OPTION, SCENARIO
from markov.study.scope import Scope
from markov.study.strategies import inputs_under
from markov.study.study import Study
from markov.study.tables.cells import Reader

BASE_CASE = "Base case"


def check_variations(study: Study, reader: Reader) -> None:
    subgroups = [(row.place("set"), people) for row, people in study.subgroups()]
    distinct = {tuple(choice.overrides.items()): choice for choice in study.strategies}.values()
    cells = [cell for cell in formulas(study) if cell.table not in ("", "Strategies")]
    _check(study, subgroups, cells, "subgroup", reader)
    for people in [people for _, people in subgroups] or [study]:
        strategies = [
            (choice.set_place or choice.place, replace(people, inputs=inputs_under(choice, people.inputs)))
            for choice in distinct
        ]
        _check(people, strategies, cells, "strategy", reader)


def _check(
    study: Study, variations: list[tuple[Place, Study]], cells: list[Formula], kind: str, reader: Reader
) -> None:
    common = [
        key
        for key, given in study.inputs.items()
        if given.setting and kind not in given.setting.may_differ_by
    ]
    for place, varied in variations:
        if check_varied(study, varied, cells, reader):
            for key in common:
                if varied.scope.values.get(key) is not study.scope.values.get(key):
                    reader.report(place, f"{key} cannot differ by {kind}.", "Use a scenario instead.")
    for key, given in study.inputs.items() if variations else ():
        relatives = (varied.inputs[key].relative for _, varied in variations)
        if given.rank in (SCENARIO, OPTION) and all(
            relative and key not in relative.names for relative in relatives
        ):
            cause = f"Changing {given.name} has no effect: every {kind} sets it for itself."
            reader.warnings.append(Problem(given.place, cause, "Change their 'set' cells instead."))


def weight_faults(
    study: Study, weights: list[Any], label: Callable[[int], str] = lambda _: ""
) -> dict[int, list[Problem]]:
    """By draw. Each subgroup's weight is a number, or an array of draws."""
    table, faults = np.array(np.broadcast_arrays(*map(np.atleast_1d, weights))), {}
    remedy = "They must lie from 0 to 1 and add up to 1; write one as 1 minus the others."
    for draw in np.flatnonzero((np.abs(table.sum(axis=0) - 1) > 1e-9) | (table < -1e-9).any(axis=0)).tolist():
        least, total, where = table[:, draw].min(), table[:, draw].sum(), label(draw)
        cause = f"A weight is {least:.6g}" if least < 0 else f"The weights add up to {total:.6g}"
        cause += f" ({where})." if where else "."
        faults[draw] = [Problem(study.rows("Subgroups")[-1].place("weight"), cause, remedy)]
    return faults


def scenarios_in(study: Study, name: str) -> list[str]:
    """Those that a name such as a+b stands for."""
    if name.casefold() in map(str.casefold, study.scenario_names):
        return [name]
    return [] if name.casefold() == BASE_CASE.casefold() else [part.strip() for part in name.split("+")]


def check_robustness(study: Study, reader: Reader) -> None:
    rows, known = study.rows("Robustness"), study.scenario_names
    for row in rows:
        for name in scenarios_in(study, row["scenario"]):
            if name.casefold() not in map(str.casefold, known):
                reader.report(row.place("scenario"), f"There is no scenario '{name}'.", suggest(name, known))
    weighted = [row for row in rows if row["weight"]]
    total = sum(
        study.scope.constant(study.scope.cell(row, "weight"), row.place("weight")) for row in weighted
    )
    if weighted and abs(total - 1) > 1e-6:
        remedy = "Make them add up to 1, with a row for 'Base case' if it is one of the structures."
        reader.report(weighted[-1].place("weight"), f"The weights add up to {total:.6g}.", remedy)


def cohorts(study: Study, free: Collection[str] = ()) -> list[tuple[str, Expr, Study]]:
    """Each subgroup, or else the whole study: its name, weight and study."""
    scope = Scope(study.inputs, free) if study.rows("Subgroups") else study.scope
    weighted = [(row["name"], scope.cell(row, "weight"), people) for row, people in study.subgroups()]
    return weighted or [("", ONE, study)]

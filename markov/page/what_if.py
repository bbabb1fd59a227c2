"""The base case with the page's changes on top. The study on disk is never touched."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markov.errors import InputError
from markov.loading import load_quietly
from markov.report.document import Report
from markov.simulation.batches import Simulation
from markov.simulation.results import base_case, strategy_table
from markov.study.distributions import dirichlet_groups, range_of
from markov.study.files.sheet import as_text
from markov.study.inputs import Input
from markov.study.kind import Outcomes
from markov.study.study import Study
from markov.writing import report_of


@dataclass(frozen=True)
class WhatIf:
    values: tuple[tuple[str, str], ...] = ()  # as --set takes them
    scenarios: tuple[str, ...] = ()
    schedules: tuple[str, ...] = ()  # beside the study's own strategies

    def applied(self, study: Study) -> Study:
        if self.values or self.scenarios:
            study = load_quietly(study, dict(self.values), self.scenarios)
        if self.schedules:
            names = [choice.name for choice in study.strategies]
            study = load_quietly(study, strategies=[*names, *self.schedules])
        return study


class Answers:
    """Building a model takes longer than running it, so one is kept, with the `movable` inputs free."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._reports: dict[WhatIf, tuple[Study, Report]] = {}
        self._kept: tuple[object, Simulation] | None = None

    def report(self, what_if: WhatIf, movable: tuple[str, ...] = ()) -> tuple[Study, Report]:
        if what_if not in self._reports:
            study = what_if.applied(self.study)
            outcomes = self.outcomes(study, movable) if what_if.values else None
            result = strategy_table(study, "run", outcomes) if outcomes else base_case(study)
            unchanged = {WhatIf(): self._reports[WhatIf()]} if WhatIf() in self._reports else {}
            self._reports = unchanged | {what_if: (study, report_of(study, result))}
        return self._reports[what_if]

    def outcomes(self, study: Study, movable: tuple[str, ...]) -> Outcomes | None:
        """None where the kept model cannot give them; a model built afresh then answers, or says why not."""
        with suppress(InputError):
            # A batch rescales the other shares of a Dirichlet group, which --set does not.
            shares = {name for members in dirichlet_groups(study).values() for name in members}
            names = {name.casefold() for name in movable} & study.inputs.keys() - shares
            free = {name for name in names if _is_number(study.inputs[name])}
            fixed = {name: value for name, value in study.overrides.items() if name.casefold() not in free}
            shape = (free, fixed, study.scenarios, study.strategies)
            if self._kept is None or self._kept[0] != shape:
                self._kept = shape, Simulation(study, free)
            outcomes = self._kept[1].run({name: np.array([study.scope.number(name)]) for name in free})
            return {name: values[:, 0] for name, values in outcomes.items()}
        return None

    def controls(self, what_if: WhatIf) -> dict[str, Any]:
        """What can be changed, with the values that hold before the page moves them."""
        study = self.study
        with suppress(InputError):  # then the answer says what is wrong
            study = replace(what_if, values=(), schedules=()).applied(study)
        inputs = [
            given for given in study.inputs.values() if given.formula and given.name != "format_version"
        ]
        currency = study.about("currency")
        prices = [given.name for given in inputs if currency and currency in given.text("unit")]
        scheduled = any(column.name == "schedule" for column in study.kind.tables["Strategies"].columns)
        return {
            "inputs": [_control(study, given) for given in inputs],
            "first": ["willingness_to_pay", *prices[:1], *["attendance"] * ("attendance" in study.inputs)],
            "scenarios": study.scenario_names,
            "tests": [[row["name"], row.text("description")] for row in study.rows("Tests") if scheduled],
        }


def _is_number(given: Input) -> bool:
    return given.formula is not None and given.formula.op == "number"


def _control(study: Study, given: Input) -> dict[str, Any]:
    control: dict[str, Any] = {
        "name": given.name,
        "group": "Settings" if given.setting else "Parameters",
        "description": given.description,
        "unit": given.text("unit"),
        "choices": given.choices,
        "value": study.scope.text(given.name.casefold()) if given.choices else given.typed,
    }
    if given.formula and _is_number(given):
        value, ends = float(given.formula.value), [0.0]
        with suppress(InputError):
            ends += range_of(study, given) or ()
        ends += [min(1, 4 * value or 1)] if given.is_probability else [2 * value or 1]
        control |= {"value": as_text(value), "low": min(ends), "high": max(ends)}
    return control

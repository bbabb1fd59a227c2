"""What a schedule loses when it starts five years late, is repeated less often or is done once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from markov.analysis.simulation import Simulation
from markov.engine.errors import FormulaError, InputError
from markov.screening.checks import names
from markov.screening.schedule import Schedule, describe, parse_schedule
from markov.study.cells import split
from markov.study.strategies import Choice
from markov.study.study import Study

_MEASURES = (
    "colonoscopies",
    "life_years_gained",
    "qalys_gained",
    "cancer_cases_averted",
    "cancer_deaths_averted",
)


def lapses(schedule: Schedule) -> dict[str, Schedule]:
    ages = {test: sorted(age for age, each in schedule if each == test) for _, test in sorted(schedule)}
    first, last = min(schedule)[0], max(schedule)[0]

    def stretched(factor: float) -> Schedule:
        def sparser(own: list[int]) -> Sequence[int]:
            gaps = set(np.diff(own).tolist())
            if len(gaps) != 1:  # unevenly spaced: some of its tests are left out
                return own[:: math.ceil(factor)]
            return range(own[0], own[-1] + 1, math.ceil(factor * gaps.pop()))

        return frozenset((age, test) for test, own in ages.items() for age in sparser(own))

    found = {
        "As advised": schedule,
        "Starts 5 years late": frozenset(
            (age + 5, test) for age, test in schedule if age + 5 <= max(last, first + 5)
        ),
        "Less often": stretched(1.5),
        "Much less often": stretched(3 if stretched(2) == stretched(1.5) else 2),
        "Once": frozenset(each for each in schedule if each[0] == first),
    }
    return {label: each for label, each in found.items() if label == "As advised" or each != schedule}


def adherence(study: Study) -> xr.Dataset:
    """For the schedules in the setting adherence_of; if strategies were chosen, for those instead."""
    if study.kind != "screening" or "adherence_of" not in study.scope:
        return xr.Dataset()
    place, start = study.scope.place("adherence_of"), round(study.scope.number("start_age"))
    advised = study.strategies[1:]
    if not study.chosen:
        advised = [Choice(each, each, place) for each in split(study.scope.text("adherence_of"), "|")]
    rows, choices = [], [study.strategies[0]]
    for choice in advised:
        try:
            schedule = parse_schedule(choice.schedule, names(study, "Tests"), start)
        except FormulaError as error:
            raise InputError([error.at(place)]) from None
        schedule = frozenset(each for each in schedule if each[0] >= start)
        for label, each in lapses(schedule).items() if schedule else ():
            rows.append((choice.name, label, describe(each)))
            choices.append(replace(choice, schedule=describe(each)))
    if not rows:
        return xr.Dataset()
    outcomes = Simulation(study, choices=choices).run()
    labels = ("advised", "lapse_kind", "lapse_schedule")
    return xr.Dataset(
        {
            "adherence": (
                ("lapse", "lapse_outcome"),
                np.column_stack([outcomes[name][1:, 0] for name in _MEASURES]),
            )
        },
        {
            "lapse_outcome": list(_MEASURES),
            **{name: ("lapse", [row[at] for row in rows]) for at, name in enumerate(labels)},
        },
    )

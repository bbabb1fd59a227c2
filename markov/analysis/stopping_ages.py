"""The oldest age at which one more screen is worth its cost, given a history of negative tests."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from markov.analysis.comparison import other_scenarios
from markov.analysis.loading import Source, as_study
from markov.analysis.progress import working
from markov.analysis.results import labelled
from markov.engine.errors import FormulaError, InputError, Place, refuse
from markov.engine.lookup import Floats
from markov.engine.model import Outcome, Strategy
from markov.engine.runner import Runner
from markov.screening.builder import Builder
from markov.screening.checks import names
from markov.screening.schedule import Schedule, parse_history
from markov.study.cells import read_choice
from markov.study.study import Study

# What one more test changes: the model's outcome, and the sign that makes a benefit positive.
EFFECTS = {
    "cancer_cases_averted": ("cancer_cases", -1),
    "cancer_deaths_averted": ("cancer_deaths", -1),
    "life_years_gained": ("life_years", 1),
    "undiscounted_life_years_gained": ("years_alive", 1),
    "qalys_gained": ("qalys", 1),
    "cost": ("cost", 1),
    "colonoscopies": ("colonoscopies", 1),
    "complications": ("complications", 1),
}
_OUTCOMES = [outcome for outcome, _ in EFFECTS.values()]
_SIGNS = np.array([sign for _, sign in EFFECTS.values()])[:, None, None]
_PERSON = ("sex", "comorbidity")
_GRID = (*_PERSON, "history", "test")
_OF_THE_GRID = (*_PERSON, "start_age", "last_stopping_age", "stopping_tests")  # scenarios of these run apart
_EVERYONE = ("both", "all", "any", "average", "total")


@dataclass(frozen=True)
class _Question:
    people: dict[str, list[str]]  # the values of sex and of comorbidity
    histories: dict[str, Schedule]
    further: dict[str, Schedule]  # those of which only the ten-year risks are asked
    tests: list[str]
    ages: list[int]
    first_age: int


def stopping(
    study: Source,
    *,
    sex: str | None = None,
    comorbidity: str | None = None,
    age: int | None = None,
    history: str | None = None,
    detail: bool = False,
) -> xr.Dataset:
    """What one more test gains and costs at each age, and the stopping ages. Not medical advice.

    `sex`, `comorbidity` and `history` (`COL 10; FIT 1 3`) narrow it; `age` is that person's age.
    With `detail`, also ten-year risks, the first test continued yearly, and every scenario.
    """
    study = as_study(study)
    question = _question(study, {"sex": sex, "comorbidity": comorbidity}, history, age)
    model = _Cohorts(study, question)
    result = model.one_more()
    if age is not None:
        result.attrs["age"] = age
    if detail:
        result["ten_year_cases"], result["ten_year_deaths"] = model.ten_year_risks()
        result["continued"] = model.continued(result.stopping_age.isel(test=0, drop=True))
        others = {
            name: each
            for name, each in other_scenarios(study).items()
            if all(each.scope.values.get(key) is study.scope.values.get(key) for key in _OF_THE_GRID)
        }
        if others:
            found = [_Cohorts(each, question).one_more(name).stopping_age for name, each in others.items()]
            result["scenario_stopping_age"] = xr.concat(found, "scenario").assign_coords(
                scenario=list(others)
            )
    return result


def _question(study: Study, person: dict[str, str | None], history: str | None, age: int | None) -> _Question:
    start_from = "Start from: markov new stopping-age my.xlsx"
    if study.kind != "screening" or not study.listed("stopping_tests"):
        raise refuse("Settings", "This needs a screening study with the setting stopping_tests.", start_from)
    if study.rows("Subgroups") or study.chosen:
        cause = "The cohorts and tests here come from sex, comorbidity, Histories and stopping_tests."
        raise refuse("--strategy" if study.chosen else "Subgroups", cause, "Leave it out.")
    people, tests, scope = {}, names(study, "Tests"), study.scope
    for name, value in person.items():
        if name not in study.inputs or not (choices := study.inputs[name].choices):
            raise refuse("Parameters", f"This needs a parameter '{name}' with choices.", start_from)
        kinds = [each for each in choices if each.casefold() not in _EVERYONE]
        people[name] = [scope.text(name)] if study.inputs[name].changed_by else kinds or list(choices)
        try:
            people[name] = people[name] if value is None else [read_choice(value, choices)]
        except FormulaError as error:
            raise InputError([error.at(Place(f"--{name}"))]) from None
    rows = study.rows("Histories")
    grid = [row["history"] for row in rows if row["use"] != "risk"] or ["none"]
    further = [row["history"] for row in rows if row["use"] == "risk" and history is None]
    try:
        histories = [
            {text: parse_history(text, tests) for text in texts}
            for texts in (grid if history is None else [history.strip() or "none"], further)
        ]
    except FormulaError as error:
        raise InputError([error.at(Place("--history"))]) from None
    first = round(scope.number("start_age"))
    oldest = first + scope.timeline().cycles - 1
    last = scope.whole(scope["last_stopping_age"], scope.place("last_stopping_age"), first, oldest)
    youngest = round(scope.number("onset_age")) + 1 if "onset_age" in scope else first
    if age is not None and not youngest <= age <= oldest:
        raise refuse("--age", f"The model does not cover age {age}.", f"Give {youngest} to {oldest}.")
    chosen = [read_choice(test, tests) for test in study.listed("stopping_tests")]
    ages = sorted({*range(first, last + 1), first if age is None else age})
    return _Question(people, histories[0], histories[1], chosen, ages, first)


class _Cohorts:
    """One model for each age. Histories are its strategies, and sex and comorbidity its lanes."""

    def __init__(self, study: Study, question: _Question) -> None:
        self._study, self._question = study, question
        self._builder = Builder(study, frozenset(_PERSON))
        self._lanes = dict(
            zip(_PERSON, np.array(list(itertools.product(*question.people.values()))).T, strict=True)
        )

    def _strategies(
        self, age: int, histories: dict[str, Schedule], schedules: list[Schedule]
    ) -> list[Strategy]:
        return [
            self._builder.strategy(f"after {text}", schedule, start_age=age, history=history)
            for text, history in histories.items()
            for schedule in schedules
        ]

    def _run(self, age: int, strategies: Iterable[Strategy], years: int | None = None) -> Floats:
        """Strategy × outcome × sex × comorbidity."""
        model = self._builder.model(strategies, start_age=age, years=years)
        rates = {outcome.name: outcome for outcome in model.outcomes}
        model = replace(model, outcomes=tuple(rates.get(name, Outcome(name)) for name in _OUTCOMES))
        totals = Runner(model).run(self._lanes).totals * self._study.scope.number("cohort_size")
        return totals.reshape(len(totals), len(_OUTCOMES), *map(len, self._question.people.values()))

    def _effects(self, age: int, schedules: list[Schedule]) -> Floats:
        """Against no more screening: effect × sex × comorbidity × history × schedule."""
        histories = self._question.histories
        totals = self._run(age, self._strategies(age, histories, [frozenset(), *schedules]))
        totals = totals.reshape(len(histories), len(schedules) + 1, *totals.shape[1:])
        return np.asarray(np.moveaxis((totals[:, 1:] - totals[:, :1]) * _SIGNS, (0, 1), (-2, -1)))

    def one_more(self, description: str = "One more test at each age") -> xr.Dataset:
        question, found = self._question, []
        with working(description) as advance:
            for age in question.ages:
                found.append(self._effects(age, [frozenset({(age, test)}) for test in question.tests]))
                advance(1 / len(question.ages))
        variables = zip(EFFECTS, np.stack(found, axis=-1), strict=True)
        result = labelled(
            self._study,
            "stopping",
            {name: ((*_GRID, "age"), values) for name, values in variables},
            {
                **question.people,
                "history": list(question.histories),
                "test": question.tests,
                "age": question.ages,
            },
            first_age=question.first_age,
        )
        gain, cost = result.qalys_gained, result.cost
        result["icer"] = (cost / gain).where((gain > 0) & (cost > 0))
        result["worth_it"] = (gain > 0) & (cost < result.attrs["willingness_to_pay"] * gain)
        last = round(self._study.scope.number("last_stopping_age"))
        result.attrs["last_age"] = last
        counted = result.worth_it.sel(age=slice(question.first_age, last))
        result["stopping_age"] = counted.age.where(counted).max("age").transpose(*_GRID)
        return result

    def ten_year_risks(self) -> list[xr.DataArray]:
        """Cancer cases and deaths with no more screening."""
        question, found = self._question, []
        histories = question.histories | question.further
        with working("Ten-year risks") as advance:
            for age in question.ages:
                found.append(self._run(age, self._strategies(age, histories, [frozenset()]), years=10))
                advance(1 / len(question.ages))
        coordinates = {"age": question.ages, "risk_history": list(histories), **question.people}
        return [
            xr.DataArray(np.array(found)[:, :, _OUTCOMES.index(name)], coordinates, tuple(coordinates))
            for name in ("cancer_cases", "cancer_deaths")
        ]

    def continued(self, stopping_age: xr.DataArray) -> xr.DataArray:
        """The first test every year from the first age to each cohort's own stopping age."""
        first, test = self._question.first_age, self._question.tests[0]
        lasts = stopping_age.fillna(first - 1).values.astype(int)
        ages, position = np.unique(lasts, return_inverse=True)
        schedules = [frozenset((age, test) for age in range(first, last + 1)) for last in ages]
        effects = self._effects(first, schedules)
        found = np.take_along_axis(effects, position.reshape(1, *lasts.shape, 1), axis=-1)[..., 0]
        return xr.DataArray(found, {"effect": list(EFFECTS), **stopping_age.coords}, ("effect", *_GRID[:3]))

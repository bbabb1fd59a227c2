"""Puts the steps of the screening model together into strategies and a Model."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

from markov.engine.model import Flow, Model, Outcome, Reward, Step, Strategy
from markov.errors import located, refuse
from markov.formulas.tree import ONE, ZERO, Expr, Substitution, apply, substitute
from markov.formulas.tree import name as variable
from markov.models.screening import monitoring
from markov.models.screening.care import Care
from markov.models.screening.checks import per_lesion
from markov.models.screening.cutoffs import test_of
from markov.models.screening.natural_history import NaturalHistory
from markov.models.screening.outcomes import COUNTS, test_counts
from markov.models.screening.people import (
    DEATHS,
    DISCHARGED,
    DONE,
    ELIGIBLE,
    NEGATIVE,
    OFFERED,
    People,
    Recall,
)
from markov.models.screening.schedule import Schedule, parse_schedule
from markov.models.screening.testing import Testing
from markov.study.strategies import Choice, bound_overrides
from markov.study.study import Study

_LEAVES, _JOINS = "stops taking part", "begins to take part"  # with spaces, which no parameter's name has


class Builder:
    """The steps of one study, made once. Strategies differ only in which of them they take at each age.

    If any are `counted`, the model also has the outcomes of monitoring.py.
    """

    def __init__(
        self,
        study: Study,
        free: frozenset[str] = frozenset(),
        choices: Sequence[Choice] = (),
        *,
        counted: Collection[str] = (),
        screened: bool = True,
    ) -> None:
        self.choices = list(choices)
        scope, self.overrides = bound_overrides(
            self.choices, study.inputs, free, run_in="onset_age" in study.scope
        )
        self.people = people = People(study, scope, counted, screened=screened)
        self.timeline = scope.timeline()
        self.start_age = scope.whole(scope["start_age"], scope.place("start_age"), lowest=0)
        self.onset_age = self.start_age
        if "onset_age" in scope:
            self.onset_age = scope.whole(scope["onset_age"], scope.place("onset_age"), 0, self.start_age)
        care = Care(people, self.timeline.correction)
        history = NaturalHistory(people, care)
        self._testing = testing = Testing(people, history, care)
        self._start = cache(lambda weights: history.start(list(weights)))
        year_end = care.year_end()
        for cause in DEATHS:
            people.dead(cause)
        self._year = (*map(history.progression, people.slots), history.symptoms(), year_end)
        self._surveillance, self._follow_up = testing.surveillance(), cache(testing.follow_up)
        self._test, self._negative = cache(testing.screening), cache(testing.negative)
        self._waiting = [recall for recall in people.recalls if recall.where == "screening"]
        self._finish = testing.moving("End of screening", self._waiting, DISCHARGED, ONE)
        self._lapse = cache(lambda: testing.moving("End of the last interval", [NEGATIVE], DISCHARGED, ONE))
        self._enrol = self._optional("Never take part", people.declines, people.setting("never_take_part"))
        self._invite = self._optional(
            "Miss the round", DONE, 1 - people.setting("attendance") * scope.values.get(OFFERED, ONE)
        )
        eligible = [people.state(colon, ELIGIBLE) for colon in people.colons]
        self._select = Step("Alive and undiagnosed", tuple(Flow(at, at, ONE) for at in eligible), "condition")
        self._count = self._state_rewards()
        self._cycle = cache(self._steps_of_cycle)
        self._unscreened = cache(lambda *steps: steps)  # one object for equal cycles

    def _optional(self, label: str, target: Recall, chance: Expr) -> tuple[Step, ...]:
        step = self._testing.moving(label, [ELIGIBLE], target, chance)
        return () if chance is ZERO else (step,)

    def _state_rewards(self) -> Step:
        people, scope = self.people, self.people.scope
        alive: tuple[Reward, ...] = (Reward("life_years", ONE, "Years lived"), Reward("years_alive", ONE))
        alive += (
            Reward("qalys", people.setting("age_weight"), "Years lived", place=scope.place("age_weight")),
        )
        by_colon = [
            (*alive, *monitoring.prevalence(people, colon)) if people.monitored else alive
            for colon in people.colons
        ]
        undiagnosed = [earned for colons in people.colons_at.values() for earned in by_colon[: len(colons)]]
        flows = tuple(
            Flow(at, at, ONE, undiagnosed[at] if at < len(undiagnosed) else alive)
            for at, state in enumerate(people.states)
            if not state.dead
        )
        return Step("Years lived", flows, "count", people.take_limits())

    @property
    def class_weights(self) -> tuple[float, ...]:
        return tuple(high - low for low, high in itertools.pairwise(self.people.cuts))

    def _steps_of_cycle(
        self, tests: frozenset[str], first: bool, last: bool, enrolled: bool = False
    ) -> tuple[Step, ...]:
        """Tests per person come before tests per lesion, and colonoscopy last."""
        people = self.people
        rows = [
            people.test(variant)
            for name in people.tests
            for variant in sorted(tests)
            if name in (variant, test_of(variant))
        ]
        rows.sort(key=lambda row: (row is people.colonoscopy, per_lesion(people.scope, row)))
        steps = list(self._enrol if first and not enrolled else ())
        if rows and people.monitored:
            attends = ONE if enrolled else people.setting("attendance")
            steps.append(monitoring.invitation(people, rows, people.scope.values.get(OFFERED, ONE), attends))
        steps += [*(self._invite if rows and not enrolled else ()), *map(self._test, rows)]
        steps += [self._follow_up()] if any(row is not people.colonoscopy for row in rows) else []
        steps += [self._finish] if last else []
        return (*steps, self._surveillance, *self._year)

    def strategy(
        self,
        name: str,
        schedule: Schedule,
        overrides: Mapping[str, Expr] | None = None,
        *,
        start_age: int | None = None,
        history: Schedule = frozenset(),
        weights: tuple[float, ...] | None = None,
        enrolled: bool = False,
    ) -> Strategy:
        """`history` holds negative tests, by how many years before `start_age` they were done.

        Those `enrolled` all attend a round at the start.
        """
        start = self.start_age if start_age is None else start_age
        end = self.start_age + self.timeline.cycles
        run_in = [self._year] * (start - self.onset_age)
        for years, test in sorted(history):
            if years > len(run_in):
                cause = f"A test {years} years before age {start} precedes onset_age ({self.onset_age})."
                raise refuse("history", cause, "Leave it out.")
            run_in[-years] = self._unscreened(self._negative(self.people.test(test)), *run_in[-years])
        if run_in:
            run_in[-1] = self._unscreened(*run_in[-1], self._select)
        due: dict[int, frozenset[str]] = {start: frozenset()}
        for age, test in schedule:
            if start <= age < end:
                due[age] = due.get(age, frozenset()) | {test}
        cycles, last = [self._cycle(frozenset(), False, False)] * (end - start), max(due)
        for age, tests in due.items():
            cycles[age - start] = self._cycle(tests, age == start, age == last, enrolled and age == start)
        if self.people.negative is NEGATIVE:  # the last interval is as long as the one before
            rounds = sorted(age for age, tests in due.items() if tests)
            closed = last + (last - rounds[-2] if len(rounds) > 1 else self.people.rescreen.years)
            if closed < end:
                cycles[closed - start] = self._unscreened(self._lapse(), *cycles[closed - start])
        start_step = self._start(weights or self.class_weights)
        return Strategy(name, start_step, self._count, (*run_in, *cycles), overrides or {})

    def with_changes_of_mind(self, strategy: Strategy, when: Expr) -> Strategy:
        """In the cycle `when` this holds, the share who never take part moves to its value for that cycle.

        Otherwise it is settled once, at the start.
        """
        now = Substitution(strategy.overrides)(self.people.setting("never_take_part"))
        if now.names.isdisjoint(when.names - {"age"}):
            return strategy
        before = substitute(now, age=self.start_age, time=0, cycle=1)
        chances = {
            _LEAVES: when * apply("MAX", now - before, 0) / apply("MAX", 1 - before, 1e-12),
            _JOINS: when * apply("MAX", before - now, 0) / apply("MAX", before, 1e-12),
        }
        run_in = self.start_age - self.onset_age
        cycles = [self._unscreened(*self._changes_of_mind, *cycle) for cycle in strategy.cycles[run_in:]]
        return replace(
            strategy, cycles=(*strategy.cycles[:run_in], *cycles), overrides={**strategy.overrides, **chances}
        )

    @cached_property
    def _changes_of_mind(self) -> tuple[Step, Step]:
        people, moving = self.people, self._testing.moving
        assert people.declines is not DISCHARGED, "the discharged never return"
        return (
            moving("Stop taking part", self._waiting, people.declines, variable(_LEAVES)),
            moving("Begin to take part", [people.declines], ELIGIBLE, variable(_JOINS)),
        )

    def schedule(self, choice: Choice) -> Schedule:
        with located(choice.place):
            schedule = parse_schedule(choice.schedule, list(self.people.tests), self.start_age)
            for _, test in schedule:
                self.people.test(test)
        return schedule

    def strategies(self, weights: tuple[float, ...] | None = None) -> list[Strategy]:
        """Those of the choices that the builder was given."""
        return [
            self.strategy(choice.name, self.schedule(choice), overrides, weights=weights)
            for choice, overrides in zip(self.choices, self.overrides, strict=True)
        ]

    def model(
        self, strategies: Iterable[Strategy], *, start_age: int | None = None, years: int | None = None
    ) -> Model:
        """`years` cuts the horizon short."""
        people, scope = self.people, self.people.scope
        start = self.start_age if start_age is None else start_age
        cycles = self.timeline.cycles + self.start_age - start
        cycles = min(cycles, years or cycles)
        timeline = replace(self.timeline, start_age=start, cycles=cycles, run_in=start - self.onset_age)
        strategies = [replace(strategy, cycles=strategy.cycles[: timeline.length]) for strategy in strategies]
        outcomes = [Outcome("cost", scope["discount_costs"])]
        outcomes += [Outcome(name, scope["discount_effects"]) for name in ("life_years", "qalys")]
        tests = test_counts(people.study)
        outcomes += map(
            Outcome, (*COUNTS, *tests, *(monitoring.monitored_outcomes(people) if people.monitored else ()))
        )
        return Model(tuple(people.states), tuple(outcomes), timeline, tuple(strategies))


def build(study: Study, free: frozenset[str], choices: Sequence[Choice]) -> Model:
    builder = Builder(study, free, choices)
    return builder.model(builder.strategies())

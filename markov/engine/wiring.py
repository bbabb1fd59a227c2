"""Turns a Model into the integers that the kernel reads and the formulas that fill its coefficient table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from markov.engine.errors import FormulaError, InputError, Place, refuse
from markov.engine.expression import ONE, ZERO, Expr, Substitution, total
from markov.engine.kernel import CONDITION, COUNT, MOVE, Wiring
from markov.engine.model import Flow, Model, Reward, Step, Strategy
from markov.engine.tape import Ints
from markov.engine.timeline import CLOCK, START_SHARE

TOLERANCE = 1e-9  # for rounding in probabilities and their sums
_TIME = frozenset((*CLOCK, START_SHARE))


class Coefficient(NamedTuple):
    formula: Expr
    lowest: float = -math.inf
    highest: float = math.inf


@dataclass(frozen=True, eq=False)
class Layout:
    """A step's flows in order of source, with each `rest` worked out and impossible flows left out."""

    step: Step
    flows: list[Flow]
    sources: Ints
    targets: Ints
    formulas: list[Expr]  # the distinct probabilities
    formula_index: Ints
    rewards: list[tuple[Reward, ...]]  # the distinct sets of rewards
    reward_index: Ints
    sums: dict[int, tuple[Expr, Flow]]  # by source: what must come to 1
    rests: set[tuple[int, int]]


_LAYOUTS: WeakKeyDictionary[Step, Layout] = WeakKeyDictionary()


def lay_out(step: Step, states: int) -> Layout:
    """The layout of a step, in a model with this many states. OUTSIDE is placed after them all."""
    if step in _LAYOUTS:
        return _LAYOUTS[step]
    rows: dict[int, list[Flow]] = {}
    for flow in step.flows:
        rows.setdefault(flow.source % (states + 1), []).append(flow)
    flows, sums, rests = [], {}, set()
    totals: dict[tuple[Expr | None, ...], tuple[Expr, Expr]] = {}
    for source, row in sorted(rows.items()):
        given = tuple([flow.probability for flow in row])
        if given not in totals:
            added = total(each for each in given if each is not None)
            totals[given] = added, 1 - added
        if None not in given and step.kind == "move" and totals[given][0] is not ONE:
            sums[source] = totals[given][0], row[-1]
        for flow in row:
            if flow.probability is None:
                rests.add((source, flow.target))
            if flow.probability is None or flow.source != source:
                flow = Flow(
                    source, flow.target, flow.probability or totals[given][1], flow.rewards, flow.place
                )
            if flow.probability is not ZERO:
                flows.append(flow)
        if not flows or flows[-1].source != source:  # keeps the row in sight, so that its sum is checked
            flows.append(row[0]._replace(source=source, probability=ZERO))
    formulas: dict[Expr, int] = {}
    rewards: dict[int, tuple[int, tuple[Reward, ...]]] = {}
    formula_index = [formulas.setdefault(flow.probability or ONE, len(formulas)) for flow in flows]
    reward_index = [
        rewards.setdefault(id(flow.rewards), (len(rewards), flow.rewards))[0] if flow.rewards else -1
        for flow in flows
    ]
    layout = _LAYOUTS[step] = Layout(
        Step(step.name, (), step.kind, step.limits),  # a copy, or the cache would keep its own key alive
        flows,
        integers([flow.source for flow in flows]),
        integers([flow.target for flow in flows]),
        list(formulas),
        integers(formula_index),
        [each for _, each in rewards.values()],
        integers(reward_index),
        sums,
        rests,
    )
    return layout


def integers(values: object) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int32)


def offsets(lengths: list[int]) -> Ints:
    return integers(np.cumsum([0, *lengths]))


class Bound(NamedTuple):
    """A step as one strategy has it: with that strategy's values in its formulas."""

    layout: Layout
    bind: Callable[[Expr], Expr]
    probabilities: tuple[Expr, ...]
    bookings: tuple[tuple[tuple[int, Expr, Expr, int], ...], ...]  # by counter: channel, amount, weight, lag
    checks: tuple[Coefficient, ...]


class Circuit:
    """A model, wired. A channel is an outcome, or with `by_category` an outcome and a category."""

    def __init__(self, model: Model, *, by_category: bool = False) -> None:
        self.model, self._by_category = model, by_category
        self.channels = {} if by_category else {(each.name, ""): at for at, each in enumerate(model.outcomes)}
        self.steps: list[Bound] = []
        self.programmes: dict[tuple[int, ...], int] = {}
        self._known: dict[tuple[object, ...], int] = {}
        self._variants: dict[tuple[tuple[str, Expr], ...], _Variant] = {}
        line = model.timeline
        self._weights = cache(
            lambda rate, when: (
                line.state_weights(rate) if when == "count" else (line.flow_weight(rate, when),)
            )
        )
        self.plans = integers([self._plan(strategy) for strategy in model.strategies])
        self.coefficients = self._coefficients()
        self.wiring = self._wire()

    def _plan(self, strategy: Strategy) -> list[int]:
        key = tuple(strategy.overrides.items())
        if key not in self._variants:
            self._variants[key] = _Variant(self.model, strategy.overrides, self._weights)
        variant, run_in = self._variants[key], self.model.timeline.run_in
        counted = variant.cycles.setdefault(strategy.count, {})
        plan = [-1] * len(strategy.cycles)
        for cycle, steps in enumerate(strategy.cycles):
            if cycle == 0 or cycle < run_in:
                first = (strategy.start,) * (cycle == 0) + (strategy.count,) * (cycle >= run_in)
                plan[cycle] = self._programme((*first, *steps), variant)
            elif id(steps) in counted:
                plan[cycle] = counted[id(steps)]
            else:
                plan[cycle] = counted[id(steps)] = self._programme((strategy.count, *steps), variant)
        return [*plan, self._programme((strategy.count,), variant)]

    def _programme(self, steps: tuple[Step, ...], variant: "_Variant") -> int:
        if steps not in variant.programmes:
            for step in steps:
                if step not in variant.steps:
                    variant.steps[step] = self._step(step, variant)
            indices = tuple(variant.steps[step] for step in steps)
            variant.programmes[steps] = self.programmes.setdefault(indices, len(self.programmes))
        return variant.programmes[steps]

    def _step(self, step: Step, variant: "_Variant") -> int:
        layout, bind = lay_out(step, len(self.model.states)), variant.bind
        try:
            probabilities = tuple(map(bind, layout.formulas))
            bookings = tuple(self._bookings(rewards, step.kind, variant) for rewards in layout.rewards)
            checks = [Coefficient(bind(each.value), 0, each.highest) for each in step.limits]
            checks += [
                Coefficient(bind(value), 1, 1) for value in {each: 0 for each, _ in layout.sums.values()}
            ]
        except FormulaError as error:
            raise InputError([error.at(Place(f"Step '{step.name}'"))]) from None
        key = (step, probabilities, bookings, tuple(checks))
        if key not in self._known:
            self._known[key] = len(self.steps)
            self.steps.append(Bound(layout, bind, probabilities, bookings, tuple(checks)))
        return self._known[key]

    def _bookings(
        self, rewards: tuple[Reward, ...], kind: str, variant: "_Variant"
    ) -> tuple[tuple[int, Expr, Expr, int], ...]:
        amounts: dict[tuple[int, Expr, int], Expr] = {}
        for reward in rewards:
            if reward.outcome not in variant.rates:
                continue
            amount = variant.bind(reward.amount)
            if amount.is_text:
                raise refuse(reward.place, "The amount is text.", "Use a number or a formula.")
            if amount is ZERO:
                continue
            key = (reward.outcome, reward.category if self._by_category else "")
            channel = self.channels.setdefault(key, len(self.channels))
            for lag, weight in enumerate(
                variant.weights(reward.outcome, "count" if kind == "count" else reward.when)
            ):
                if weight is not ZERO:
                    amounts[channel, weight, lag] = amounts.get((channel, weight, lag), ZERO) + amount
        return tuple((channel, amount, weight, lag) for (channel, weight, lag), amount in amounts.items())

    def _coefficients(self) -> dict[Coefficient, int]:
        found = {Coefficient(ONE, 0, 1): None}
        for step in self.steps:
            found |= {Coefficient(each, 0, 1): None for each in step.probabilities}
            found |= {
                Coefficient(each): None for counter in step.bookings for row in counter for each in row[1:3]
            }
            found |= dict.fromkeys(step.checks)
        ordered = sorted(found, key=lambda each: varies(each.formula))
        return {coefficient: index for index, coefficient in enumerate(ordered)}

    def _wire(self) -> Wiring:
        index, states = self.coefficients, len(self.model.states) + 1
        counter_first = offsets([len(step.bookings) for step in self.steps])
        flow_offsets = offsets([len(step.layout.flows) for step in self.steps])
        flow_first, flows = [], []
        for at, step in enumerate(self.steps):
            layout = step.layout
            flow_first.append(flow_offsets[at] + np.searchsorted(layout.sources, np.arange(states + 1)))
            rows = integers([index[Coefficient(each, 0, 1)] for each in step.probabilities])
            counters = np.where(layout.reward_index < 0, -1, layout.reward_index + counter_first[at])
            flows.append(np.column_stack([layout.targets, rows[layout.formula_index], counters]))
        counters_ = [counter for step in self.steps for counter in step.bookings]
        groups: dict[tuple[int, Expr, int], int] = {}
        bookings = [
            (
                channel,
                index[Coefficient(amount)],
                index[Coefficient(weight)],
                lag,
                groups.setdefault((channel, weight, lag), len(groups)),
            )
            for counter in counters_
            for channel, amount, weight, lag in counter
        ]
        varying = sum(varies(each.formula) for each in index)
        kinds = {"move": MOVE, "condition": CONDITION, "count": COUNT}
        return Wiring(
            integers([kinds[step.layout.step.kind] for step in self.steps]),
            integers(flow_first),
            integers(np.concatenate(flows)),
            counter_first,
            offsets([len(counter) for counter in counters_]),
            integers(bookings).reshape(-1, 5),
            offsets([len(steps) for steps in self.programmes]),
            integers([step for steps in self.programmes for step in steps]),
            len(index) - varying,
            varying,
            self.model.timeline.run_in,
        )


def varies(formula: Expr) -> bool:
    """Whether a formula changes from cycle to cycle."""
    return not _TIME.isdisjoint(formula.names)


class _Variant:
    """What is the same for all strategies that have the same overrides."""

    def __init__(
        self, model: Model, overrides: Mapping[str, Expr], weights: Callable[[Expr, str], tuple[Expr, ...]]
    ) -> None:
        self.bind = Substitution(overrides)
        self.rates = {outcome.name: outcome.discount_rate for outcome in model.outcomes}
        self.steps: dict[Step, int] = {}
        self.programmes: dict[tuple[Step, ...], int] = {}
        self.cycles: dict[Step, dict[int, int]] = {}
        self._unbound = weights
        self._weights: dict[tuple[str, str], tuple[Expr, ...]] = {}

    def weights(self, outcome: str, when: str) -> tuple[Expr, ...]:
        """The weights of a reward: for this cycle, and for a state reward also for the cycle just ended."""
        if (outcome, when) not in self._weights:
            weights = self._unbound(self.rates[outcome], when)
            self._weights[outcome, when] = tuple(map(self.bind, weights))
        return self._weights[outcome, when]

"""Turns a Model into the integers that the kernel reads and the formulas that fill its coefficient table."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from markov.arrays import Ints, integers
from markov.engine.compiled.kernel import CONDITION, COUNT, FLOW, MOVE, PAYOFF, Wiring
from markov.engine.layout import Layout, lay_out
from markov.engine.model import Model, Reward, Step, Strategy
from markov.engine.timeline import CLOCK, START_SHARE
from markov.errors import FormulaError, InputError, Place, refuse
from markov.formulas.tree import ONE, ZERO, Expr, Substitution, walk

TOLERANCE = 1e-9  # for rounding in probabilities and their sums
_TIME = frozenset((*CLOCK, START_SHARE))


class Coefficient(NamedTuple):
    formula: Expr
    lowest: float = -math.inf
    highest: float = math.inf


def offsets(lengths: list[int]) -> Ints:
    return integers(np.cumsum([0, *lengths]))


class Payoff(NamedTuple):
    channel: int
    amount: Expr
    weight: Expr
    lag: int


class BoundStep(NamedTuple):
    """A step as one strategy has it: with that strategy's values in its formulas."""

    layout: Layout
    bind: Callable[[Expr], Expr]
    probabilities: tuple[Expr, ...]
    payoffs: tuple[tuple[Payoff, ...], ...]  # by counter
    checks: tuple[Coefficient, ...]


class WiredModel:
    """A model, wired. A channel is an outcome, or with `by_category` an outcome and a category."""

    def __init__(self, model: Model, *, by_category: bool = False) -> None:
        self.model, self._by_category = model, by_category
        self.channels = (
            {} if by_category else {(outcome.name, ""): at for at, outcome in enumerate(model.outcomes)}
        )
        self.steps: list[BoundStep] = []
        self.sequences: dict[tuple[int, ...], int] = {}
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
                start, count = (
                    [strategy.start] if cycle == 0 else [],
                    [strategy.count] if cycle >= run_in else [],
                )
                plan[cycle] = self._sequence((*start, *count, *steps), variant)
            elif id(steps) in counted:
                plan[cycle] = counted[id(steps)]
            else:
                plan[cycle] = counted[id(steps)] = self._sequence((strategy.count, *steps), variant)
        return [*plan, self._sequence((strategy.count,), variant)]

    def _sequence(self, steps: tuple[Step, ...], variant: "_Variant") -> int:
        if steps not in variant.sequences:
            for step in steps:
                if step not in variant.steps:
                    variant.steps[step] = self._step(step, variant)
            indices = tuple(variant.steps[step] for step in steps)
            variant.sequences[steps] = self.sequences.setdefault(indices, len(self.sequences))
        return variant.sequences[steps]

    def _step(self, step: Step, variant: "_Variant") -> int:
        layout, bind = lay_out(step, len(self.model.states)), variant.bind
        try:
            probabilities = tuple(map(bind, layout.formulas))
            payoffs = tuple(self._payoffs(rewards, step.kind, variant) for rewards in layout.rewards)
            checks = [Coefficient(bind(limit.value), limit.lowest, limit.highest) for limit in step.limits]
            checks += [
                Coefficient(bind(value), 1, 1) for value in {added: 0 for added, _ in layout.sums.values()}
            ]
        except FormulaError as error:
            raise InputError([error.at(Place(f"Step '{step.name}'"))]) from None
        key = (step, probabilities, payoffs, tuple(checks))
        if key not in self._known:
            self._known[key] = len(self.steps)
            self.steps.append(BoundStep(layout, bind, probabilities, payoffs, tuple(checks)))
        return self._known[key]

    def _payoffs(self, rewards: tuple[Reward, ...], kind: str, variant: "_Variant") -> tuple[Payoff, ...]:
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
        return tuple(
            Payoff(channel, amount, weight, lag) for (channel, weight, lag), amount in amounts.items()
        )

    def only_priced(self) -> set[str]:
        """The names in which all results are straight lines: they are factors of amounts, and no more."""
        amounts = {payoff.amount for step in self.steps for payoff in itertools.chain(*step.payoffs)}
        others = [chance for step in self.steps for chance in step.probabilities]
        others += [payoff.weight for step in self.steps for payoff in itertools.chain(*step.payoffs)]
        bent = {name for formula in set(others) for name in formula.names}
        for node in walk(amounts):
            if node.op == "*":
                bent |= node.arguments[0].names & node.arguments[1].names
            elif node.op in ("/", "IF"):
                bent |= node.arguments[node.op == "/"].names
            elif node.op not in ("name", "+", "-", "negate", "SUM"):
                bent |= node.names
        return {name for amount in amounts for name in amount.names} - bent

    def _coefficients(self) -> dict[Coefficient, int]:
        distinct = {Coefficient(ONE, 0, 1): None}
        for step in self.steps:
            distinct |= {Coefficient(chance, 0, 1): None for chance in step.probabilities}
            for payoff in itertools.chain(*step.payoffs):
                distinct |= {Coefficient(payoff.amount): None, Coefficient(payoff.weight): None}
            distinct |= dict.fromkeys(step.checks)
        ordered = sorted(distinct, key=lambda coefficient: varies(coefficient.formula))
        return {coefficient: index for index, coefficient in enumerate(ordered)}

    def _wire(self) -> Wiring:
        index, states = self.coefficients, len(self.model.states) + 1
        counter_first = offsets([len(step.payoffs) for step in self.steps])
        flow_offsets = offsets([len(step.layout.sources) for step in self.steps])
        flow_first, flows = [], []
        for at, step in enumerate(self.steps):
            layout = step.layout
            flow_first.append(flow_offsets[at] + np.searchsorted(layout.sources, np.arange(states + 1)))
            rows = integers([index[Coefficient(chance, 0, 1)] for chance in step.probabilities])
            counters = np.where(layout.reward_index < 0, -1, layout.reward_index + counter_first[at])
            flows.append(np.column_stack([layout.targets, rows[layout.formula_index], counters]))
        by_counter = [counter for step in self.steps for counter in step.payoffs]
        groups: dict[tuple[int, Expr, int], int] = {}
        payoffs = []
        for channel, amount, weight, lag in itertools.chain(*by_counter):
            group = groups.setdefault((channel, weight, lag), len(groups))
            payoffs.append((channel, index[Coefficient(amount)], index[Coefficient(weight)], lag, group))
        varying = sum(varies(coefficient.formula) for coefficient in index)
        kinds = {"move": MOVE, "condition": CONDITION, "count": COUNT}
        return Wiring(
            integers([kinds[step.layout.step.kind] for step in self.steps]),
            integers(flow_first),
            integers(np.concatenate(flows)).view(FLOW).ravel(),
            counter_first,
            offsets([len(counter) for counter in by_counter]),
            np.array(payoffs, dtype=PAYOFF),
            offsets([len(steps) for steps in self.sequences]),
            integers([step for steps in self.sequences for step in steps]),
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
        self.sequences: dict[tuple[Step, ...], int] = {}
        self.cycles: dict[Step, dict[int, int]] = {}
        self._unbound = weights
        self._weights: dict[tuple[str, str], tuple[Expr, ...]] = {}

    def weights(self, outcome: str, when: str) -> tuple[Expr, ...]:
        """The weights of a reward: for this cycle, and for a state reward also for the cycle just ended."""
        if (outcome, when) not in self._weights:
            weights = self._unbound(self.bind(self.rates[outcome]), when)
            self._weights[outcome, when] = tuple(map(self.bind, weights))
        return self._weights[outcome, when]

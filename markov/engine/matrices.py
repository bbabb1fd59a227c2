"""The numbers in a strategy's steps: its formulas, evaluated for every cycle."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from markov.arrays import Floats
from markov.engine.layout import Layout, lay_out
from markov.engine.model import Model, Step
from markov.formulas.tree import Expr, Substitution, evaluate


class Matrices:
    """States are in the model's order. One more, the last, is where the cohort waits before it starts."""

    def __init__(self, model: Model, strategy: int) -> None:
        self._model, self._bind = model, Substitution(model.strategies[strategy].overrides)
        self._known: dict[Expr, Any] = {}
        self._clock = model.timeline.variables()
        self._chances, self._amounts = cache(self._chances_by_cycle), cache(self._amounts_by_cycle)

    def transitions(self, step: Step, cycle: int) -> Any:
        """From × to, as a sparse matrix."""
        layout, size = self._layout(step), len(self._model.states) + 1
        stay = np.flatnonzero((np.bincount(layout.sources, minlength=size) == 0) & (step.kind != "condition"))
        chances = np.append(self._chances(step)[layout.formula_index, cycle], np.ones(len(stay)))
        ends = np.append(layout.sources, stay), np.append(layout.targets, stay)
        return sparse.coo_array((chances, ends), shape=(size, size))

    def earned(self, cohort: Floats, step: Step, cycle: int, *, at_end: bool = False) -> Floats:
        """By outcome, weighted and discounted: on the step's moves, or in states at one end of the cycle."""
        layout = self._layout(step)
        people = cohort[layout.sources] * self._chances(step)[layout.formula_index, cycle]
        earning = np.bincount(layout.reward_index + 1, people, len(layout.rewards) + 1)[1:]
        return np.asarray(earning @ self._amounts(step, at_end)[..., cycle])

    def _layout(self, step: Step) -> Layout:
        return lay_out(step, len(self._model.states))

    def _chances_by_cycle(self, step: Step) -> Floats:
        rows = [self._by_cycle(formula) for formula in self._layout(step).formulas]
        return np.reshape(rows, (-1, self._model.timeline.length))

    def _amounts_by_cycle(self, step: Step, at_end: bool) -> Floats:
        line, outcomes = self._model.timeline, self._model.outcomes
        position = {outcome.name: at for at, outcome in enumerate(outcomes)}
        amounts = np.zeros((len(self._layout(step).rewards), len(outcomes), line.length))
        for row, rewards in enumerate(self._layout(step).rewards):
            for reward in (reward for reward in rewards if reward.outcome in position):
                rate = self._bind(outcomes[position[reward.outcome]].discount_rate)
                on_state = step.kind == "count"
                weight = line.state_weights(rate)[at_end] if on_state else line.flow_weight(rate, reward.when)
                amounts[row, position[reward.outcome]] += self._by_cycle(reward.amount * weight)
        amounts[..., : line.run_in] = 0
        return amounts

    def _by_cycle(self, formula: Expr) -> Floats:
        values = evaluate(self._bind(formula), self._clock, self._known)
        # A model that has been run has a formula with no value only where nobody can be.
        return np.broadcast_to(np.where(np.isfinite(values), values, 0), self._model.timeline.length)

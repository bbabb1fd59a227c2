"""Who gets which schedule in a stratified programme, and what the whole population then gains and spends."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from markov.analyses.stratify.risk_groups import Groups
from markov.arrays import Floats
from markov.errors import refuse
from markov.formulas.tree import evaluate
from markov.methods.frontier import preferred
from markov.study.kind import Outcomes
from markov.study.scope import Scope

Advice = NDArray[np.intp]  # each group's strategy
_HIGHEST = 1e9  # a threshold at which cost no longer matters


@dataclass(frozen=True)
class Programme:
    """`outcomes` are strategy × group. The first strategy is no screening."""

    groups: Groups
    outcomes: Outcomes
    uniform: int
    scope: Scope
    draw: dict[str, float]

    def _setting(self, name: str, highest: float = 1) -> Floats:
        value = evaluate(self.scope[name], {**self.draw, "cancer_risk": self.groups.cancer_risk})
        if not np.all((value >= 0) & (value <= highest)):
            raise refuse(self.scope.place(name), f"{name} is out of range for some group.", "Correct it.")
        return np.broadcast_to(value, self.groups.share.shape)

    def judged(self) -> tuple[Floats, Floats]:
        """The costs and QALYs that a group's schedule is chosen by."""
        cost, qalys = self.outcomes["cost"], self.outcomes["qalys_gained"]
        if self._setting("use_mortality_risk").all():
            return cost, qalys
        alike = (self.groups.cancer_risk == self.groups.cancer_risk[:, None]) * (self.groups.share + 1e-300)
        return cost @ (alike.T / alike.sum(axis=1)), qalys @ (alike.T / alike.sum(axis=1))

    def totals(self, advice: Advice | None) -> dict[str, float]:
        """For the population. With no advice, everyone is offered the uniform schedule and no risk test."""
        share, every_group = self.groups.share, np.arange(len(self.groups.share))
        taking_part = self._setting("uniform_participation" if advice is None else "participation")
        personal = 0 if advice is None else taking_part * (1 - self._setting("refusal"))
        given = np.full(len(every_group), self.uniform) if advice is None else advice
        mix = np.zeros_like(self.outcomes["cost"])
        mix[0] += 1 - taking_part
        mix[self.uniform] += taking_part - personal
        mix[given, every_group] += personal
        totals = {name: float((values * mix).sum(axis=0) @ share) for name, values in self.outcomes.items()}
        tested = 0 if advice is None else taking_part * share * self.scope.number("cohort_size")
        totals["risk_tests"] = float(np.sum(tested))
        totals["risk_test_cost"] = float(np.sum(tested * self._setting("risk_test_cost", np.inf)))
        return totals | {"cost": totals["cost"] + totals["risk_test_cost"]}

    def thresholds(self) -> tuple[float, float]:
        """The lowest at which QALYs reach the uniform ones, and the highest at which cost stays within."""
        uniform, (cost, qalys) = self.totals(None), self.judged()
        lean = replace(self, outcomes={name: self.outcomes[name] for name in ("cost", "qalys_gained")})

        def excess(outcome: str) -> Callable[[float], float]:
            return lambda threshold: (
                lean.totals(preferred(cost, qalys, threshold))[outcome] - uniform[outcome]
            )

        return _crossing(excess("qalys_gained"))[1], _crossing(excess("cost"))[0]


def _crossing(excess: Callable[[float], float]) -> tuple[float, float]:
    """The thresholds just below and just above the step at which a rising function passes 0; or NaN."""
    low, high = 0.0, _HIGHEST
    if excess(low) > 0 or excess(high) < 0:
        return np.nan, np.nan
    for _ in range(36):
        middle = float(np.expm1((np.log1p(low) + np.log1p(high)) / 2))
        low, high = (middle, high) if excess(middle) <= 0 else (low, middle)
    return low, high


def best_menu(net: Floats, size: int) -> list[int]:
    """The `size` strategies that, with the first, give most when each group takes its best of them.

    `net` is strategy × group, weighted by share. From each strategy in turn, the menu is filled greedily
    and then improved by exchanges; for one or two that is exhaustive.
    """

    def with_best(menu: list[int]) -> tuple[float, list[int]]:
        sums = np.maximum(net[[0, *menu]].max(axis=0), net).sum(axis=1)
        return float(sums.max()), sorted({*menu, int(sums.argmax())})

    worth: dict[tuple[int, ...], float] = {}
    for first in np.unique(net, axis=0, return_index=True)[1] if size > 1 else ():
        value, menu = 0.0, [int(first)]
        for _ in range(size - 1):
            value, menu = with_best(menu)
        while tuple(menu) not in worth:
            worth[tuple(menu)] = value
            value, menu = max(with_best([kept for kept in menu if kept != out]) for out in menu)
    return [
        strategy
        for strategy in (max(worth, key=worth.__getitem__) if worth else with_best([])[1])
        if strategy
    ]

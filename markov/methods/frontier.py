"""Dominance, the efficient frontier and its incremental ratios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markov.arrays import Floats

FRONTIER, NEAR, DOMINATED, EXTENDED = "frontier", "near frontier", "dominated", "extended dominance"
EFFICIENT = (FRONTIER, NEAR)
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Frontier:
    """By strategy. `comparator` and `equivalent` are positions, or -1."""

    status: list[str]
    icer: Floats  # on the frontier only, and not for its first strategy
    comparator: NDArray[np.intp]  # the one before it on the frontier, or one that dominates it
    equivalent: NDArray[np.intp]  # the first strategy with the same cost and effect
    shortfall: Floats  # how far below the frontier, in effect


def without_rounding(values: ArrayLike) -> Floats:
    """Values that differ only by rounding, made equal."""
    values = np.asarray(values, dtype=float)
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    fresh = np.append(True, np.diff(ranked) > _ROUNDING * np.abs(values).max())
    result = np.empty_like(values)
    result[order] = ranked[fresh][np.cumsum(fresh) - 1]
    return result


def frontier(cost: ArrayLike, effect: ArrayLike, *, near: float = 0, classes: Sequence[str] = ()) -> Frontier:
    """Each class has its own. A strategy within `near` of it, in effect, is near it."""
    cost, effect = without_rounding(cost), without_rounding(effect)
    count = len(cost)
    result = Frontier(
        [DOMINATED] * count, np.full(count, np.nan), np.full(count, -1), np.full(count, -1), np.zeros(count)
    )
    groups = np.asarray(classes or [""] * count)
    for group in dict.fromkeys(groups):
        members = np.flatnonzero(groups == group)
        _within(members[np.lexsort((-effect[members], cost[members]))], cost, effect, near, result)
    return result


def _within(order: NDArray[np.intp], cost: Floats, effect: Floats, near: float, result: Frontier) -> None:
    def ratio(before: int, after: int) -> float:
        return float((cost[after] - cost[before]) / (effect[after] - effect[before]))

    hull: list[int] = []
    first = order[0]
    for strategy in order:
        if strategy != first and (cost[strategy], effect[strategy]) == (cost[first], effect[first]):
            result.equivalent[strategy] = first
            continue
        first = strategy
        if hull and effect[strategy] <= effect[hull[-1]]:
            result.comparator[strategy] = hull[-1]
            continue
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], strategy) * (1 + _ROUNDING):
            result.status[hull.pop()] = EXTENDED
        hull.append(strategy)
    for at, strategy in enumerate(hull):
        result.status[strategy] = FRONTIER
        if at:
            result.comparator[strategy], result.icer[strategy] = hull[at - 1], ratio(hull[at - 1], strategy)
    result.shortfall[order] = np.interp(cost[order], cost[hull], effect[hull]) - effect[order]
    for strategy in order:
        if (twin := result.equivalent[strategy]) >= 0:
            result.status[strategy], result.icer[strategy] = result.status[twin], result.icer[twin]
            result.comparator[strategy] = result.comparator[twin]
        elif result.status[strategy] != FRONTIER and near > 0 and result.shortfall[strategy] <= near:
            result.status[strategy] = NEAR


def best(net_benefit: Floats) -> NDArray[np.bool_]:
    """Which strategies, along the first axis, have the most net benefit. Several may tie."""
    return np.asarray(net_benefit >= net_benefit.max(axis=0) - _ROUNDING * np.abs(net_benefit).max(axis=0))


def preferred(cost: Floats, effect: Floats, threshold: float) -> NDArray[np.intp]:
    """The position of the strategy with the most net benefit; among ties, the most effective."""
    tied = np.where(best(threshold * effect - cost), effect, -np.inf)
    return np.asarray((tied >= tied.max(axis=0) - _ROUNDING * np.abs(effect).max(axis=0)).argmax(axis=0))


def comparison(cost: float, effect: float) -> float | str:
    """The ICER of these differences; or a word, where a bare ratio would mislead."""
    if cost == 0 and effect == 0:
        return "equivalent"
    if cost <= 0 <= effect:
        return "dominant"
    return "dominated" if effect <= 0 <= cost else cost / effect

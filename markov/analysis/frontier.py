"""Dominance, the efficient frontier and its incremental ratios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markov.engine.lookup import Floats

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
    found = Frontier(
        [DOMINATED] * count, np.full(count, np.nan), np.full(count, -1), np.full(count, -1), np.zeros(count)
    )
    groups = np.asarray(classes or [""] * count)
    for group in dict.fromkeys(groups):
        members = np.flatnonzero(groups == group)
        _within(members[np.lexsort((-effect[members], cost[members]))], cost, effect, near, found)
    return found


def _within(order: NDArray[np.intp], cost: Floats, effect: Floats, near: float, found: Frontier) -> None:
    def ratio(before: int, after: int) -> float:
        return float((cost[after] - cost[before]) / (effect[after] - effect[before]))

    hull: list[int] = []
    first = order[0]
    for each in order:
        if each != first and (cost[each], effect[each]) == (cost[first], effect[first]):
            found.equivalent[each] = first
            continue
        first = each
        if hull and effect[each] <= effect[hull[-1]]:
            found.comparator[each] = hull[-1]
            continue
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], each) * (1 + _ROUNDING):
            found.status[hull.pop()] = EXTENDED
        hull.append(each)
    for at, each in enumerate(hull):
        found.status[each] = FRONTIER
        if at:
            found.comparator[each], found.icer[each] = hull[at - 1], ratio(hull[at - 1], each)
    found.shortfall[order] = np.interp(cost[order], cost[hull], effect[hull]) - effect[order]
    for each in order:
        if (twin := found.equivalent[each]) >= 0:
            found.status[each], found.icer[each] = found.status[twin], found.icer[twin]
            found.comparator[each] = found.comparator[twin]
        elif found.status[each] != FRONTIER and near > 0 and found.shortfall[each] <= near:
            found.status[each] = NEAR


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

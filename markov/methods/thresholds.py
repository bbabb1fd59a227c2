"""The values of a parameter at which the decision changes, by root finding."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from markov.arrays import Floats
from markov.methods.frontier import preferred

# For each parameter's position and its value, with all else at base: cost and effect, as strategy × point.
Evaluate = Callable[[NDArray[np.intp], Floats], tuple[Floats, Floats]]
PREFERRED, STARTS, STOPS = "preferred strategy changes", "starts to be dominated", "stops being dominated"


class Threshold(NamedTuple):
    """As the value rises: `strategy` gives way to `other`, or starts or stops being dominated by it."""

    parameter: int
    value: float
    event: str
    strategy: int
    other: int


class _Bracket(NamedTuple):
    """A stretch in which on_effect × the extra effect + on_cost × the extra cost changes sign."""

    parameter: int
    low: float
    high: float
    first: int
    second: int
    on_cost: float
    on_effect: float


def find_thresholds(
    evaluate: Evaluate,
    grids: dict[int, tuple[Floats, Floats, Floats]],
    threshold: float,
    pairs: NDArray[np.bool_],
) -> list[Threshold]:
    """`grids` has each parameter's values, costs and effects. `pairs` says whose dominance to follow."""
    thresholds, evaluate = [], _interpolating(evaluate, grids)
    brackets = [switch for at, grid in grids.items() for switch in _switches(at, *grid, threshold)]
    while brackets:
        values, cost, effect = _solve(evaluate, brackets)
        net, unsettled = threshold * effect - cost, []
        for at, bracket in enumerate(brackets):
            third, value = int(net[:, at].argmax()), float(values[at])
            if (
                net[third, at] - net[[bracket.first, bracket.second], at].max()
                > 1e-9 * np.abs(net[:, at]).max()
            ):
                # A third strategy leads in between, so there are two changes.
                unsettled += [
                    bracket._replace(high=value, second=third),
                    bracket._replace(low=value, first=third),
                ]
            else:
                thresholds.append(
                    Threshold(bracket.parameter, value, PREFERRED, bracket.first, bracket.second)
                )
        brackets = unsettled
    crossings = [crossing for at, grid in grids.items() for crossing in _crossings(at, *grid, pairs)]
    if crossings:
        values, cost, effect = _solve(evaluate, [bracket for bracket, _ in crossings])
        for at, (bracket, rises) in enumerate(crossings):
            # One difference is zero here. The other says which of the two is the worse on one side.
            advantage = effect if bracket.on_cost else -cost
            lead = advantage[bracket.first, at] - advantage[bracket.second, at]
            worse, better = (bracket.second, bracket.first) if lead > 0 else (bracket.first, bracket.second)
            event = STARTS if rises == (lead > 0) else STOPS
            thresholds.append(Threshold(bracket.parameter, float(values[at]), event, worse, better))
    return sorted(set(thresholds), key=lambda hit: (hit.event != PREFERRED, hit))


def _interpolating(evaluate: Evaluate, grids: dict[int, tuple[Floats, Floats, Floats]]) -> Evaluate:
    """Where results are so smooth in a parameter that its grid gives them to ten figures, nothing is run."""
    curves = {}
    for at, (values, *sides) in grids.items():
        both = np.concatenate(sides).T
        if len(values) > 8:
            span = values[0], values[-1]
            terms = chebyshev.chebfit(np.interp(values, span, (-1, 1)), both, len(values) - 1)
            if (np.abs(terms[-2:]) <= 1e-10 * np.abs(both).max(axis=0)).all():
                curves[at] = span, terms

    def interpolated(which: NDArray[np.intp], values: Floats) -> tuple[Floats, Floats]:
        both = np.empty((2 * len(next(iter(grids.values()))[1]), len(which)))
        smooth = np.isin(which, list(curves))
        rough = ~smooth
        for point in np.flatnonzero(rough):  # the grid's own points are known
            grid, *sides = grids[which[point]]
            for at in np.flatnonzero(np.abs(grid - values[point]) < 1e-14 * np.ptp(grid)):
                both[:, point], rough[point] = np.concatenate(sides)[:, at], False
        if rough.any():
            both[:, rough] = np.concatenate(evaluate(which[rough], values[rough]))
        for at in set(which[smooth].tolist()):
            span, terms = curves[at]
            both[:, which == at] = chebyshev.chebval(np.interp(values[which == at], span, (-1, 1)), terms)
        return both[: len(both) // 2], both[len(both) // 2 :]

    return interpolated


def _switches(at: int, values: Floats, cost: Floats, effect: Floats, threshold: float) -> Iterator[_Bracket]:
    choice = preferred(cost, effect, threshold)
    for left in np.flatnonzero(choice[1:] != choice[:-1]):
        yield _Bracket(
            at, values[left], values[left + 1], int(choice[left]), int(choice[left + 1]), -1, threshold
        )


def _crossings(
    at: int, values: Floats, cost: Floats, effect: Floats, pairs: NDArray[np.bool_]
) -> Iterator[tuple[_Bracket, bool]]:
    """Where two strategies' costs or effects cross, and whether the first one's advantage is rising."""
    first, second = np.nonzero(np.triu(pairs | pairs.T, 1))
    for advantage, weights in ((-cost, (-1, 0)), (effect, (0, 1))):
        lead = advantage[first] - advantage[second]
        signs = np.sign(lead) * (np.abs(lead) > 1e-11 * np.abs(advantage).max())
        for pair in np.flatnonzero((signs.max(axis=1) > 0) & (signs.min(axis=1) < 0)):
            points = np.flatnonzero(signs[pair])
            for step in np.flatnonzero(np.diff(signs[pair, points])):
                left, right = points[step : step + 2]
                bracket = _Bracket(
                    at, values[left], values[right], int(first[pair]), int(second[pair]), *weights
                )
                yield bracket, bool(signs[pair, right] > 0)


def _solve(evaluate: Evaluate, brackets: list[_Bracket]) -> tuple[Floats, Floats, Floats]:
    """Every root at once, each iteration as one batch; and the costs and effects there."""
    from scipy.optimize.elementwise import find_root

    parameter, low, high, first, second, on_cost, on_effect = map(np.array, zip(*brackets, strict=True))

    def gap(share: Floats, which: Floats) -> Floats:
        at, points = which.astype(int), np.arange(len(which))
        cost, effect = evaluate(parameter[at], low[at] + share * (high - low)[at])
        value = on_cost[at] * cost + on_effect[at] * effect
        return np.asarray(value[first[at], points] - value[second[at], points])

    ends = np.zeros(len(brackets)), np.ones(len(brackets))
    root = find_root(gap, ends, args=(np.arange(len(brackets)),), tolerances={"xatol": 1e-8}, maxiter=60)
    nearer = np.abs(root.f_bracket[0]) > np.abs(root.f_bracket[1])  # for a tie at an end, to within rounding
    values = low + np.where(np.isnan(root.x), nearer, root.x) * (high - low)
    return values, *evaluate(parameter, values)

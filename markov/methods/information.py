"""The expected value of partial perfect information, by regression.

At each threshold, each strategy's net benefit over that of the best on average is regressed on the
parameters in question: penalised splines, with generalised cross-validation to choose the smoothness.
"""

import itertools

import numpy as np

from markov.arrays import Floats

_PIECES = 10  # of one parameter's spline
_CROSSED = 12  # in larger groups, each parameter has a parabola and none interact
_PENALTIES = np.logspace(2, -8, 41)


def evppi(parameters: Floats, cost: Floats, effect: Floats, thresholds: Floats) -> Floats:
    """By threshold. `parameters` is parameter × draw; `cost` and `effect` are strategy × draw."""
    basis, shrinkage = _smoother(parameters)
    strategies, count = cost.shape
    both = np.concatenate([cost - cost[0], effect - effect[0]])
    means = both.mean(axis=1)
    both -= means[:, None]
    weights, products = both @ basis.T, both @ both.T
    freedom = (1 - (1 + shrinkage.sum(axis=1)) / count) ** 2
    values = np.zeros(len(thresholds))
    for at, threshold in enumerate(thresholds):
        net = np.hstack([-np.eye(strategies), threshold * np.eye(strategies)])
        net -= net[(net @ means).argmax()].copy()
        coefficients = net @ weights
        left = (net @ products * net).sum(axis=1)[:, None] - coefficients**2 @ (shrinkage * (2 - shrinkage)).T
        coefficients *= shrinkage[(left / np.maximum(freedom, 1e-12)).argmin(axis=1)]
        values[at] = (coefficients @ basis + (net @ means)[:, None]).max(axis=0).mean()
    return values


def _curves(x: Floats) -> Floats:
    """Terms in standardised parameters, scaled so that their squared weights sum to a curve's roughness."""
    terms = []
    pieces = 1 if len(x) > _CROSSED else max(1, min(_PIECES, x.shape[1] // (10 * len(x))))
    for column in x:
        knots = np.unique(np.quantile(column, np.linspace(0, 1, pieces + 1)))
        bends = np.maximum(column - knots[:, None], 0) ** 2 / 2
        terms += list((bends[:-1] - bends[1:]) / np.sqrt(np.diff(knots))[:, None])
    if len(x) <= _CROSSED:
        terms += [a * b / np.sqrt(np.ptp(a) + np.ptp(b) + 1e-9) for a, b in itertools.combinations(x, 2)]
    return np.array(terms).reshape(-1, x.shape[1])


def _orthonormal(terms: Floats, others: Floats) -> tuple[Floats, Floats]:
    """A basis for what these terms add to the others, and how strongly they point in each direction."""
    size = (terms**2).sum()
    for _ in range(2):  # twice, to be orthogonal to rounding
        terms = terms - (terms @ others.T) @ others
    strengths, directions = np.linalg.eigh(terms @ terms.T)
    kept = strengths > 1e-12 * size
    return (directions[:, kept] / np.sqrt(strengths[kept])).T @ terms, strengths[kept]


def _smoother(parameters: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis without the constant, and what each penalty leaves of each of its weights."""
    count, spread = parameters.shape[1], parameters.std(axis=1, keepdims=True)
    x = (parameters - parameters.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    constant = np.full((1, count), count**-0.5)
    lines = _orthonormal(x, constant)[0]
    curves, strengths = _orthonormal(_curves(x), np.concatenate([constant, lines]))
    kept = strengths / (strengths + count * _PENALTIES[:, None])
    return np.concatenate([lines, curves]), np.hstack([np.ones((len(kept), len(lines))), kept])

"""The value of learning something short of everything, by regression on the draws of a PSA.

At each threshold, each strategy's net benefit over that of the best on average is regressed on what is
learnt: parameters (Strong, Oakley and Brennan 2014, Med Decis Making 34:311-26), or a study's data (Strong,
Oakley, Brennan and Breeze 2015, Med Decis Making 35:570-83). A fit is never free of noise, which would pass
for knowledge. So one that chance could give is set to zero, and any other loses the variance due to chance.
"""

from typing import NamedTuple

import numpy as np

from markov.arrays import Floats
from markov.methods.smoothing import smoother

_BY_CHANCE = 0.01


class Value(NamedTuple):
    """By threshold."""

    estimate: Floats
    error: Floats


def value_of_learning(learnt: Floats, cost: Floats, effect: Floats, thresholds: Floats) -> Value:
    """`learnt` is quantity × draw; `cost` and `effect` are strategy × draw."""
    from scipy.special import chdtrc

    strategies, count = cost.shape
    both = np.concatenate([cost - cost[0], effect - effect[0]])
    means = both.mean(axis=1)
    both -= means[:, None]
    basis, shrinkage = smoother(learnt, np.median(thresholds) * both[strategies:] - both[:strategies])
    weights, products = both @ basis.T, both @ both.T
    freedom = np.maximum(count - 1 - shrinkage.sum(axis=1), 1e-6)
    reach = np.abs(basis).max(axis=1, initial=0)
    value = Value(np.zeros(len(thresholds)), np.zeros(len(thresholds)))
    for at, threshold in enumerate(thresholds if len(basis) else ()):
        net = np.hstack([-np.eye(strategies), threshold * np.eye(strategies)])
        net -= net[(net @ means).argmax()].copy()
        net = net[np.abs(net @ weights) @ reach + net @ means >= 0]  # the others can never come first
        if len(net) == 1:
            continue
        coefficients, lead = net @ weights, (net @ means)[:, None]
        left = (net @ products * net).sum(axis=1)[:, None] - coefficients**2 @ (shrinkage * (2 - shrinkage)).T
        best = (left / freedom**2).argmin(axis=1)  # generalised cross-validation
        kept = shrinkage[best]
        noise = np.maximum(left[np.arange(len(net)), best], 0) / freedom[best] + 1e-300
        coefficients *= kept
        seen, by_chance = (coefficients**2).sum(axis=1) + 1e-300, noise * (kept**2).sum(axis=1)
        degrees = (kept**2).sum(axis=1) ** 2 / (kept**4).sum(axis=1)
        real = chdtrc(degrees, degrees * np.minimum(seen, 1e6 * by_chance) / by_chance) < _BY_CHANCE
        share = real * np.sqrt(np.maximum(seen - by_chance, 0) / seen)
        fitted = coefficients @ basis
        if (ahead := fitted.max(axis=1) + lead[:, 0] >= 0).sum() == 1:  # no draw changes the choice
            continue
        net, lead, kept, share, fitted = (rows[ahead] for rows in (net, lead, kept, share, fitted))
        value.estimate[at] = (fitted * share[:, None] + lead).max(axis=0).mean()
        # The delta method: a draw counts by its own gain, and by how its residual pulls on the fit.
        gains = fitted + lead
        chosen = 1.0 * (gains == gains.max(axis=0))
        pull = (chosen @ basis.T * kept) @ basis + chosen.mean(axis=1, keepdims=True)
        value.error[at] = _error(gains.max(axis=0) + (pull * (net @ both - fitted)).sum(axis=0))
    return value


def _error(by_draw: Floats) -> float:
    return float(by_draw.std(ddof=1) / np.sqrt(len(by_draw)))


def value_of_case(case: np.ndarray, cost: Floats, effect: Floats, thresholds: Floats) -> Value:
    """Of learning which of a few cases holds. `case` has the number of each draw's."""
    case = np.unique(case, return_inverse=True)[1]
    value = Value(np.zeros(len(thresholds)), np.zeros(len(thresholds)))
    for at, threshold in enumerate(thresholds):
        net = threshold * effect - cost
        gains = net - net[net.mean(axis=1).argmax()]
        totals = np.array([np.bincount(case, row) for row in gains])
        value.estimate[at] = totals.max(axis=0).sum() / len(case)
        value.error[at] = _error(gains[totals.argmax(axis=0)[case], np.arange(len(case))])
    return value

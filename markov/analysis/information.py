"""The expected value of partial perfect information, by regression.

Each strategy's extra cost and effect are regressed on the parameters in question. The basis grows from a
constant through straight lines to cubic splines, and generalised cross-validation says where to stop.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from markov.engine.lookup import Floats


def evppi(parameters: Floats, cost: Floats, effect: Floats, thresholds: Floats) -> Floats:
    """By threshold. `parameters` is parameter × draw; `cost` and `effect` are strategy × draw."""
    fitted = _regress(parameters, np.concatenate([cost - cost[0], effect - effect[0]]))
    costs, effects = np.split(fitted, 2)
    found = np.empty(len(thresholds))
    for at, threshold in enumerate(thresholds):
        net = threshold * effects - costs
        found[at] = (net.max(axis=0) - net[net.mean(axis=1).argmax()]).mean()
    return found


def _blocks(x: Floats) -> Iterator[list[Floats]]:
    """Ever more flexible terms in standardised parameters."""
    yield list(x)
    yield [each**2 for each in x]
    if 1 < len(x) <= 12:
        yield [first * second for first, second in itertools.combinations(x, 2)]
    if len(x) > 12:
        return
    yield [each**3 for each in x]
    if 1 < len(x) <= 4:
        yield [a * b * c for a, b, c in itertools.combinations_with_replacement(x, 3)]
    for shares in ([0.25, 0.5, 0.75], [0.05, 0.15, 0.38, 0.62, 0.85, 0.95]):
        yield [np.maximum(each - knot, 0) ** 3 for each in x for knot in np.quantile(each, shares)]


def _regress(parameters: Floats, responses: Floats) -> Floats:
    count, spread = parameters.shape[1], parameters.std(axis=1, keepdims=True)
    x = (parameters - parameters.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    basis, sizes = np.full((1, count), count**-0.5), [1]
    for block in _blocks(x):
        if len(basis) + len(block) > count / 3:
            break
        terms = np.array(block)
        scale = np.linalg.norm(terms)
        for _ in range(2):  # twice, to be orthogonal to rounding
            terms -= (terms @ basis.T) @ basis
        strengths, directions = np.linalg.eigh(terms @ terms.T)
        kept = strengths > max(1e-12 * strengths[-1], (1e-8 * scale) ** 2)
        basis = np.concatenate([basis, (directions[:, kept] / np.sqrt(strengths[kept])).T @ terms])
        sizes.append(len(basis))
    centred = responses - responses.mean(axis=1, keepdims=True)
    weights, size = centred @ basis.T, np.array(sizes)
    left = np.maximum((centred**2).sum(axis=1, keepdims=True) - np.cumsum(weights**2, axis=1)[:, size - 1], 0)
    chosen = size[(left / (1 - 1.4 * size / count) ** 2).argmin(axis=1)]  # 1.4 guards against overfitting
    return np.asarray(responses - centred + (weights * (np.arange(len(basis)) < chosen[:, None])) @ basis)

"""The terms of a smooth regression on many quantities: a penalised spline in each, and their interactions."""

import itertools

import numpy as np

from markov.arrays import Floats

_PIECES = 10  # of one quantity's spline
_FEW = 12  # in larger groups, each has a parabola, and only those interact that are seen to
_PENALTIES = np.logspace(2, -8, 41)
_SEARCHED = 10_000  # draws, in the search for interactions
_FALSE_FINDS = 0.01


def smoother(quantities: Floats, responses: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis without the constant, and what each penalty leaves of each of its weights.

    Both arguments have a column a draw. The `responses`, centred, show which interactions matter.
    """
    count, spread = quantities.shape[1], quantities.std(axis=1, keepdims=True)
    x = ((quantities - quantities.mean(axis=1, keepdims=True)) / np.maximum(spread, 1e-300))[
        np.ptp(quantities, axis=1) > 0
    ]
    constant = np.full((1, count), count**-0.5)
    lines = _orthonormal(x, constant)[0]
    if len(x) > 1:
        lines = np.concatenate([lines, _interactions(x, responses, np.concatenate([constant, lines]))])
    curves, strengths = _orthonormal(_curves(x), np.concatenate([constant, lines]))
    kept = strengths / (strengths + count * _PENALTIES[:, None])
    return np.concatenate([lines, curves]), np.hstack([np.ones((len(kept), len(lines))), kept])


def _curves(x: Floats) -> Floats:
    """Terms in standardised quantities, scaled so that their squared weights sum to a curve's roughness."""
    terms = []
    pieces = 1 if len(x) > _FEW else max(1, min(_PIECES, x.shape[1] // (10 * len(x) or 1)))
    for column in x:
        knots = np.unique(np.quantile(column, np.linspace(0, 1, pieces + 1)))
        bends = np.maximum(column - knots[:, None], 0) ** 2 / 2
        terms += list((bends[:-1] - bends[1:]) / np.sqrt(np.diff(knots))[:, None])
    if len(x) <= _FEW:
        terms += [a * b / np.sqrt(np.ptp(a) + np.ptp(b) + 1e-9) for a, b in itertools.combinations(x, 2)]
    return np.array(terms).reshape(-1, x.shape[1])


def _interactions(x: Floats, responses: Floats, known: Floats) -> Floats:
    """Products of two or three terms that explain what is left of the responses, found round by round.

    Each round tests every product, and keeps those that pass at a false discovery rate of 1%.
    """
    from scipy.special import ndtr

    shapes = np.concatenate([x, np.abs(x), np.sign(x)])
    shapes -= shapes.mean(axis=1, keepdims=True)
    pairs = [a * b for a, b in itertools.combinations(x, 2)] if len(x) <= 30 else []
    firsts, basis = np.array([*shapes, *pairs]), known
    sizes, _ = np.linalg.eigh(responses @ responses.T)
    responses = _orthonormal(responses, known[:1])[0][-min(3, int((sizes > 0.01 * sizes[-1]).sum())) :]
    some, others = firsts[:, :_SEARCHED], shapes[:, :_SEARCHED]
    for _ in range(8 if len(responses) else 0):
        left = (responses - responses @ basis.T @ basis)[:, :_SEARCHED]
        left = left[(left**2).sum(axis=1) > 1e-6]
        scores = [some @ (others * r).T / np.sqrt(some**2 @ (others * r).T ** 2 + 1e-300) for r in left]
        strength = np.abs(scores).max(axis=0, initial=0).ravel()
        order = np.argsort(-strength)[: min(400, x.shape[1] // 5 - len(basis))]
        bars = _FALSE_FINDS * np.arange(1, len(order) + 1) / (strength.size * len(left) or 1)
        passed = np.flatnonzero(2 * ndtr(-strength[order]) < bars)
        if len(basis) >= x.shape[1] // 5 or not len(passed):
            break
        first, second = np.divmod(order[: passed[-1] + 1], len(shapes))
        terms = _useful(firsts[first] * shapes[second], responses, basis)
        basis = np.concatenate([basis, terms])
    return basis[len(known) :]


def _useful(terms: Floats, responses: Floats, basis: Floats) -> Floats:
    """The best term, then the best of the rest, and so on: many products stand for the same thing."""
    terms = terms / np.linalg.norm(terms, axis=1, keepdims=True)
    terms -= terms @ basis.T @ basis
    left = responses - responses @ basis.T @ basis
    products, fits, variance = terms @ terms.T, terms @ left.T, (left**2).sum(axis=1)
    chosen: list[int] = []
    while True:
        sizes = np.where(np.diag(products) > 1e-6, np.diag(products), np.inf)
        gains = (fits**2 / (variance + 1e-9)).max(axis=1) / sizes
        if gains[best := int(gains.argmax())] * terms.shape[1] < 9:
            return _orthonormal(terms[chosen], basis)[0]
        chosen.append(best)
        along = products[:, best] / sizes[best]
        variance = variance - fits[best] ** 2 / sizes[best]
        products, fits = products - np.outer(along, products[best]), fits - np.outer(along, fits[best])


def _orthonormal(terms: Floats, others: Floats) -> tuple[Floats, Floats]:
    """A basis for what these terms add to the others, and how strongly they point in each direction."""
    size = (terms**2).sum()
    for _ in range(2):  # twice, to be orthogonal to rounding
        terms = terms - (terms @ others.T) @ others
    strengths, directions = np.linalg.eigh(terms @ terms.T)
    kept = strengths > 1e-12 * size
    return (directions[:, kept] / np.sqrt(strengths[kept])).T @ terms, strengths[kept]

"""A cheap likeness of a model's misfits, and Hamiltonian paths across it.

Points are shares of the way between the bounds, from -1 to 1. Ridges are straighter there than in logits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from markov.arrays import Floats

LogPriors = Callable[[Floats], Floats]  # point × parameter, to the log density of each
_PATH, _MOST_STEPS, _MOST_BOUNCES = 5, 200, 40  # a path's length is in SDs


class Likeness:
    """A quadratic for each misfit, fitted to runs of the model."""

    def __init__(self, points: Floats, misfits: Floats, log_priors: LogPriors, walkers: Floats) -> None:
        """`walkers` give the scale of its axes."""
        size, self._log_priors = points.shape[1], log_priors
        spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(walkers.T)))
        spread = np.sqrt(np.maximum(spread, 1e-30))
        self._centre, self._whiten, self._root = walkers.mean(axis=0), axes / spread, axes * spread
        self._pairs, self.step = np.triu_indices(size), 0.2
        # Far points, which no walker will visit again, must not bend it.
        excess = (misfits**2).sum(axis=1) - (misfits**2).sum(axis=1).min()
        trust = 1 / np.hypot(1, excess / (4 * size + 10))[:, None]
        terms, wanted = self._terms(points) * trust, misfits * trust
        self._weights = _regress(terms, wanted, 1e-6)
        # A target such as MAX(0, …) rests on a floor, and there says only that the quadratic lies lower.
        lowest = misfits.min(axis=0)
        resting = misfits == lowest
        self._floors = np.where(resting.mean(axis=0) > 0.02, lowest, -np.inf)
        shrinking = np.where(np.arange(terms.shape[1]) > size, 1, 1e-6)
        for at in np.flatnonzero(np.isfinite(self._floors) & ~resting.all(axis=0)):
            used = ~resting[:, at]
            for _ in range(6):
                self._weights[:, at] = _regress(terms[used], wanted[used, at], shrinking)
                used = ~resting[:, at] | (terms @ self._weights[:, at] > wanted[:, at])

    def _terms(self, points: Floats) -> Floats:
        z = (points - self._centre) @ self._whiten
        return np.column_stack([np.ones(len(z)), z, z[:, self._pairs[0]] * z[:, self._pairs[1]]])

    def _density(self, points: Floats) -> tuple[Floats, Floats]:
        """Its log, and the slopes of that along the axes."""
        (count, size), terms = points.shape, self._terms(points)
        smooth = terms @ self._weights
        pull = np.where(smooth > self._floors, smooth, 0) @ self._weights.T
        square, z = np.zeros((count, size, size)), terms[:, 1 : size + 1, None]
        square[:, *self._pairs] = pull[:, size + 1 :]
        slopes = pull[:, 1 : size + 1] + (square @ z + square.mT @ z)[..., 0]
        priors = self._log_priors(points)
        rise = (self._log_priors(points * (1 - 1e-6)) - priors) / (-1e-6 * points)
        density = priors.sum(axis=1) - (np.maximum(smooth, self._floors) ** 2).sum(axis=1) / 2
        return density, np.nan_to_num(rise) @ self._root - slopes

    def paths(self, starts: Floats, random: Any) -> tuple[Floats, Floats]:
        """Where each ends, and the factor by which the true posterior can judge it.

        Some are short, so that a walker moves even where the likeness is poor.
        """
        scale = random.choice([1, 0.3, 0.05], len(starts), p=[0.8, 0.15, 0.05])
        scale *= random.uniform(0.4, 1, len(starts))
        return self._leapfrog(
            starts, self.step * scale, min(math.ceil(_PATH / self.step), _MOST_STEPS), random
        )

    def tune(self, starts: Floats, random: Any) -> None:
        """Takes the longest step that keeps most paths true to the likeness."""
        while self.step > 1e-3:
            ends, factor = self._leapfrog(starts, np.full(len(starts), self.step), 40, random)
            if np.mean(np.abs(self._density(ends)[0] - self._density(starts)[0] + factor) < 0.5) > 0.75:
                return
            self.step *= 0.7

    def _leapfrog(self, starts: Floats, steps: Floats, count: int, random: Any) -> tuple[Floats, Floats]:
        points, momenta = starts.copy(), random.randn(*starts.shape)
        energy = (momenta**2).sum(axis=1) / 2
        with np.errstate(all="ignore"):
            for at in range(count + 1):
                momenta += self._density(points)[1] * steps[:, None] / (2 if at in (0, count) else 1)
                if at < count:
                    self._drift(points, momenta, steps)
            factor = energy - (momenta**2).sum(axis=1) / 2
        lost = ~(np.isfinite(factor) & (np.abs(points) < 1).all(axis=1))
        return np.where(lost[:, None], starts, points), np.where(lost, -np.inf, factor)

    def _drift(self, points: Floats, momenta: Floats, steps: Floats) -> None:
        """Moves in straight lines, and bounces off the bounds."""
        normals = self._root / np.linalg.norm(self._root, axis=1, keepdims=True)
        left, moving = steps.copy(), np.flatnonzero(np.isfinite(momenta).all(axis=1))
        for _ in range(_MOST_BOUNCES):
            speeds = momenta[moving] @ self._root.T
            until = (np.copysign(1, speeds) - points[moving]) / speeds
            taken = np.minimum(until.min(axis=1), left[moving])
            points[moving] += speeds * taken[:, None]
            left[moving] -= taken
            walls, moving = normals[until.argmin(axis=1)][left[moving] > 0], moving[left[moving] > 0]
            if not len(moving):
                return
            momenta[moving] -= 2 * (momenta[moving] * walls).sum(axis=1, keepdims=True) * walls
        momenta[moving] = np.nan


def _regress(terms: Floats, wanted: Floats, shrinking: Floats | float) -> Floats:
    return np.asarray(np.linalg.solve(terms.T @ terms + shrinking * np.eye(terms.shape[1]), terms.T @ wanted))

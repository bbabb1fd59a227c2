"""Draws from a posterior by emcee (Foreman-Mackey et al. 2013), with few runs of the model.

A run of the model is dear, and a quadratic in the parameters is a cheap likeness of its misfits. So each
proposal is a short chain of differential evolution on that likeness, which the true posterior then accepts or
rejects. The likeness is learnt while burning in and is fixed after that, so the draws are exact however
poor it is; a poor one only makes them slow, which the diagnostics show.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov.arrays import Floats
from markov.errors import FormulaError
from markov.methods.fitting import Misfits
from markov.progress import Advance

DRAWS = 1000
GOOD_RHAT, GOOD_SIZE = 1.05, 400
_WALKERS, _ROUNDS, _SPELL = 128, 3, 20  # walkers at the least; rounds of burning in; steps between looks
_MOST_RUNS = 60_000
LogPrior = Callable[[Floats], Floats]  # of positions, point × parameter


@dataclass(frozen=True)
class Posterior:
    positions: Floats  # draw × parameter
    misfits: Floats  # draw × target
    rhat: Floats
    effective_size: Floats
    acceptance: float
    runs: int

    @property
    def converged(self) -> bool:
        return bool((self.rhat < GOOD_RHAT).all() and (self.effective_size > GOOD_SIZE).all())


class _Likeness:
    """A quadratic in the shares of the way between the bounds, where a model is smoother than in logits."""

    def __init__(self, positions: Floats, misfits: Floats, log_prior: LogPrior) -> None:
        shares, self._log_prior = np.tanh(positions / 2), log_prior
        spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(shares.T)))
        self._centre, self._whiten = shares.mean(axis=0), axes / np.sqrt(np.maximum(spread, 1e-30))
        self._pairs = np.triu_indices(shares.shape[1])
        terms = self._terms(positions)
        # Far points, which no walker will visit again, must not bend it.
        excess = (misfits**2).sum(axis=1) - (misfits**2).sum(axis=1).min()
        weighted = terms.T / (1 + (excess / (4 * shares.shape[1] + 10)) ** 2)
        self._weights = np.linalg.solve(weighted @ terms + 1e-6 * np.eye(len(weighted)), weighted @ misfits)

    def _terms(self, positions: Floats) -> Floats:
        z = (np.tanh(positions / 2) - self._centre) @ self._whiten
        return np.column_stack([np.ones(len(z)), z, z[:, self._pairs[0]] * z[:, self._pairs[1]]])

    def __call__(self, positions: Floats) -> Floats:
        return np.asarray(
            self._log_prior(positions) - ((self._terms(positions) @ self._weights) ** 2).sum(axis=1) / 2
        )


def _explore(likeness: LogPrior, walkers: Floats, others: Floats, random: Any) -> tuple[Floats, Floats]:
    """A reversible chain on the likeness: its ends, and the factor that lets the true posterior judge.

    A step is a stride along the difference of two other walkers, or a leap to anywhere that they cover.
    """
    (count, size), start = walkers.shape, likeness(walkers)
    positions, density, centre = walkers.copy(), start.copy(), others.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(others.T)) + 1e-12 * np.eye(size))
    whiten = np.linalg.inv(root).T

    def of_leap(points: Floats) -> Floats:  # Student's t with 4 degrees of freedom
        return np.asarray(-(size + 4) / 2 * np.log1p((((points - centre) @ whiten) ** 2).sum(axis=1) / 4))

    for _ in range(int(random.choice([2, 6, 6]) * max(size, 25))):
        if random.rand() < min(0.6, 3 / size):
            tried = centre + random.randn(count, size) @ root.T / np.sqrt(random.chisquare(4, (count, 1)) / 4)
            factor = of_leap(positions) - of_leap(tried)
        else:
            first, second = random.randint(len(others), size=(2, count))
            stride = 2.38 / np.sqrt(2 * size) * random.choice([1, 1, 0.5, 0.1], size=(count, 1))
            tried, factor = positions + stride * (others[first] - others[second]), np.zeros(count)
        tried_density = likeness(tried)
        better = np.log(random.rand(count)) < tried_density - density + factor
        positions[better], density[better] = tried[better], tried_density[better]
    return positions, start - density


def sample_posterior(
    misfits: Misfits, log_prior: LogPrior, mode: Floats, covariance: Floats, seed: int, advance: Advance
) -> Posterior:
    """The likelihood is normal in the misfits. `mode` and `covariance` say only where to begin."""
    import emcee

    size, generator = len(mode), np.random.default_rng(seed)
    walkers = max(_WALKERS, 64 * math.ceil(size / 20))
    tried: list[tuple[Floats, Floats]] = []

    def run(positions: Floats) -> tuple[Floats, Floats]:
        values = misfits(positions)
        density = np.nan_to_num(
            log_prior(positions) - (values**2).sum(axis=1) / 2, nan=-np.inf, neginf=-np.inf
        )
        tried.append((positions[np.isfinite(density)], values[np.isfinite(density)]))
        advance(len(positions) / _MOST_RUNS)
        return density, values

    def learnt() -> _Likeness:
        positions, values = (np.concatenate(part)[-4 * enough :] for part in zip(*tried, strict=True))
        return _Likeness(positions, values, log_prior)

    class Move(emcee.moves.RedBlueMove):  # type: ignore[misc]
        def get_proposal(
            self, sample: Floats, complement: list[Floats], random: Any
        ) -> tuple[Floats, Floats]:
            return _explore(likeness, sample, np.concatenate(complement), random)

    enough = max(4 * walkers, size * (size + 3))  # twice the terms of the likeness
    points = generator.multivariate_normal(mode, covariance, enough, method="cholesky")
    points = mode + (points - mode) * generator.choice([1, 0.5, 0.2], size=(enough, 1))
    density = run(points)[0]
    if np.isfinite(density).sum() < walkers:
        raise FormulaError("Too few values near the fit are possible to sample from.", "Narrow the bounds.")
    state = emcee.State(
        points[np.argsort(-density)[:walkers]], random_state=np.random.RandomState(seed % 2**32).get_state()
    )
    sampler = emcee.EnsembleSampler(
        walkers, size, lambda x: list(zip(*run(x), strict=True)), moves=Move(), vectorize=True
    )
    for _ in range(_ROUNDS):
        likeness = learnt()
        state = sampler.run_mcmc(state, max(_SPELL // 2, enough // walkers), skip_initial_state_check=True)
        state = _without_stragglers(state, size, generator)
    likeness, burnt = learnt(), sampler.iteration
    sampler.reset()
    while True:
        state = sampler.run_mcmc(state, _SPELL, skip_initial_state_check=True)
        settling = sampler.iteration // 4
        chain, values = sampler.get_chain(discard=settling), sampler.get_blobs(discard=settling)
        chosen = generator.choice(len(chain) * walkers, DRAWS, replace=False)
        runs = enough + (burnt + sampler.iteration) * walkers
        draws = chain.reshape(-1, size)[chosen], values.reshape(len(chain) * walkers, -1)[chosen]
        posterior = Posterior(*draws, *diagnostics(chain), float(sampler.acceptance_fraction.mean()), runs)
        if posterior.converged or runs >= _MOST_RUNS:
            advance(max(0, 1 - runs / _MOST_RUNS))
            return posterior


def _without_stragglers(state: Any, size: int, generator: np.random.Generator) -> Any:
    """While burning in, a walker that is left far below the rest starts again from one of them."""
    lost = np.flatnonzero(state.log_prob < np.median(state.log_prob) - 5 - 3 * np.sqrt(size))
    leaders = generator.choice(np.setdiff1d(np.arange(len(state.log_prob)), lost), len(lost))
    for values in (state.coords, state.log_prob, state.blobs):
        values[lost] = values[leaders]
    return state


def diagnostics(chain: Floats) -> tuple[Floats, Floats]:
    """Split R-hat and the effective number of draws, from ranks. `chain` is step × walker × parameter."""
    from scipy.special import ndtri

    half = len(chain) // 2
    flat = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1).reshape(-1, chain.shape[2])
    scores = ndtri((flat.argsort(axis=0).argsort(axis=0) + 0.5) / len(flat)).reshape(half, -1, chain.shape[2])
    within, between = scores.var(axis=0, ddof=1).mean(axis=0), scores.mean(axis=0).var(axis=0, ddof=1)
    total = within * (half - 1) / half + between
    # Each half chain's mean counts as one batch, so their spread gives the error of the whole mean.
    return np.sqrt(total / np.maximum(within, 1e-300)), np.minimum(
        scores.shape[1] * total / between, len(flat)
    )

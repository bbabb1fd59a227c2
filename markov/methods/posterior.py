"""Draws from a posterior by emcee (Foreman-Mackey et al. 2013), with few runs of the model.

A run of the model is dear. So most proposals are Hamiltonian paths across a cheap likeness of it, which the
true posterior then accepts or rejects. The likeness is learnt while burning in and is fixed after that, so
the draws are exact however poor it is; a poor one only makes them slow, which the diagnostics show.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov.arrays import Floats
from markov.errors import FormulaError
from markov.methods.fitting import Misfits, flat_prior, positions_of
from markov.methods.likeness import Likeness, LogPriors
from markov.progress import Advance

DRAWS = 1000
GOOD_RHAT, GOOD_SIZE = 1.05, 400
_WALKERS, _ROUNDS, _SPELL = 128, 6, 20  # fewest walkers; most rounds of burning in; steps between looks
_MOST_RUNS = 60_000  # or more, for over 35 parameters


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


def sample_posterior(
    misfits: Misfits, log_priors: LogPriors, mode: Floats, covariance: Floats, seed: int, advance: Advance
) -> Posterior:
    """The likelihood is normal in the misfits. `mode` and `covariance` say only where to begin.

    All that is given and returned is in positions; the walkers move in shares of the way between the bounds.
    """
    import emcee

    size, generator = len(mode), np.random.default_rng(seed)
    walkers = max(_WALKERS, 64 * math.ceil(size / 30))
    most = max(_MOST_RUNS, 50 * size**2)
    tried: list[tuple[Floats, Floats]] = []

    def priors(shares: Floats) -> Floats:
        positions = positions_of(shares)
        return log_priors(positions) - flat_prior(positions)

    def run(shares: Floats) -> tuple[Floats, Floats]:
        values = misfits(positions_of(shares))
        density = priors(shares).sum(axis=1) - (values**2).sum(axis=1) / 2
        possible = np.isfinite(density) & (np.abs(shares) < 1).all(axis=1)
        tried.append((shares[possible], values[possible]))
        advance(len(shares) / most)
        return np.where(possible, density, -np.inf), values

    def learnt(recent: Floats) -> Likeness:
        shares, values = (np.concatenate(part)[-5 * enough :] for part in zip(*tried, strict=True))
        likeness = Likeness(shares, values, priors, recent.reshape(-1, size))
        likeness.tune(state.coords, np.random.RandomState(generator.integers(2**32)))
        return likeness

    enough = max(4 * walkers, size * (size + 3))  # twice the terms of the likeness
    points = generator.multivariate_normal(mode, covariance, enough, method="cholesky")
    points = np.tanh((mode + (points - mode) * generator.choice([1, 0.5, 0.2], size=(enough, 1))) / 2)
    density = run(points)[0]
    if np.isfinite(density).sum() < walkers:
        raise FormulaError("Too few values near the fit are possible to sample from.", "Narrow the bounds.")
    state = emcee.State(
        points[np.argsort(-density)[:walkers]], random_state=np.random.RandomState(seed % 2**32).get_state()
    )
    likeness = learnt(points)
    moves = [(emcee.moves.MHMove(lambda shares, random: likeness.paths(shares, random)), 0.95)]
    moves.append((emcee.moves.DEMove(), 0.05))
    sampler = emcee.EnsembleSampler(
        walkers, size, lambda x: list(zip(*run(x), strict=True)), moves=moves, vectorize=True
    )
    for _ in range(min(_ROUNDS, 2 + size // 2)):
        state = sampler.run_mcmc(state, max(_SPELL // 2, enough // walkers), skip_initial_state_check=True)
        state = _without_stragglers(state, size, generator)
        likeness = learnt(sampler.get_chain()[-_SPELL // 4 :])
    burnt = sampler.iteration
    sampler.reset()
    while True:
        state = sampler.run_mcmc(state, _SPELL, skip_initial_state_check=True)
        settling = sampler.iteration // 8
        chain, values = sampler.get_chain(discard=settling), sampler.get_blobs(discard=settling)
        ranked = sampler.get_log_prob(discard=settling, flat=True).argsort()  # to thin them evenly
        chosen = generator.permutation(ranked[((np.arange(DRAWS) + 0.5) * len(ranked) / DRAWS).astype(int)])
        runs = enough + (burnt + sampler.iteration) * walkers
        draws = (
            positions_of(chain.reshape(-1, size)[chosen]),
            values.reshape(len(chain) * walkers, -1)[chosen],
        )
        posterior = Posterior(*draws, *diagnostics(chain), float(sampler.acceptance_fraction.mean()), runs)
        if posterior.converged or runs >= most:
            advance(max(0, 1 - runs / most))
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

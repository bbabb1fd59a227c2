"""Draws the uncertain parameters. Each has a random stream of its own, seeded from its name."""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np

from markov.arrays import Floats
from markov.methods.distributions import Distribution
from markov.methods.fitting import Joint

METHODS = ("random", "lhs", "sobol")


@dataclass(frozen=True)
class Uncertainty:
    """What a PSA samples."""

    distributions: dict[str, Distribution]
    simplexes: dict[str, list[str]]  # Dirichlet groups
    correlated: list[str]
    correlation: Floats
    joint: Joint
    held: list[str]  # those that would be sampled, had they not been set to a value

    @property
    def names(self) -> list[str]:
        return [*self.distributions, *self.joint.names]


def sample(plan: Uncertainty, count: int, seed: int, method: str = "random") -> dict[str, Floats]:
    """`count` values for each parameter. In plain sampling, no parameter's draws depend on the others'."""
    streams = {
        name: np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])
        for name in plan.names
    }
    shares = _even_shares(streams, count, seed, method)

    def normal(names: list[str], covariance: Floats) -> Floats:
        from scipy.special import ndtri

        independent = np.array(
            [ndtri(shares[name]) if shares else streams[name].standard_normal(count) for name in names]
        )
        root = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
        return np.asarray(
            sum(root[:, at, None] * independent[at] for at in range(len(names)))
        )  # no BLAS, so no threads

    together: dict[str, Floats] = {}
    if plan.correlated:
        from scipy.special import ndtr

        together = dict(zip(plan.correlated, ndtr(normal(plan.correlated, plan.correlation)), strict=True))
    draws = {}
    for name, distribution in plan.distributions.items():
        share = together.get(name, shares.get(name))
        draws[name] = (
            distribution.draw(streams[name], count) if share is None else distribution.quantile(share)
        )
    for members in plan.simplexes.values():
        total = sum(draws[name] for name in members)
        draws |= {name: draws[name] / total for name in members}
    if joint := plan.joint if plan.joint.names else None:
        if joint.draws is None:
            positions = joint.centre + normal(joint.names, joint.covariance).T
        else:  # all of them before any comes again
            turns = [
                streams[min(joint.names)].permutation(len(joint.draws))
                for _ in range(0, count, len(joint.draws))
            ]
            positions = joint.draws[np.concatenate(turns)[:count]]
        values = joint.scale.values(positions)
        draws |= dict(zip(joint.names, np.ascontiguousarray(values.T), strict=True))
    return draws


def _even_shares(
    streams: dict[str, np.random.Generator], count: int, seed: int, method: str
) -> dict[str, Floats]:
    """Points that fill the unit cube more evenly than random ones; nothing for plain sampling."""
    if method == "lhs":
        return {
            name: (stream.permutation(count) + stream.random(count)) / count
            for name, stream in streams.items()
        }
    if method == "random":
        return {}
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a power of 2 would be more even still
        points = qmc.Sobol(len(streams), rng=seed).random(count)
    return dict(zip(sorted(streams), np.clip(points.T, 1e-12, 1 - 1e-12), strict=True))

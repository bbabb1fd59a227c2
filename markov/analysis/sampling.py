"""Draws the uncertain parameters. Each has a random stream of its own, seeded from its name."""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np

from markov.analysis.fitting_scale import Joint, joint_uncertainty
from markov.engine import limits
from markov.engine.errors import InputError, Problem, refuse, suggest
from markov.engine.lookup import Floats
from markov.study.distributions import Distribution, dirichlet_groups, distribution_of
from markov.study.scope import Scope
from markov.study.study import Study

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


def uncertainty(study: Study) -> Uncertainty:
    problems: list[Problem] = []
    distributions, held = {}, []
    for name, given in study.inputs.items():
        try:
            if given.changed_by and given.text("distribution"):
                held.append(name)
            elif distribution := distribution_of(study, given):
                distributions[name] = distribution
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    simplexes = dirichlet_groups(study)
    for group, members in list(simplexes.items()):
        if set(members) & set(held):  # the shares can only be drawn together
            held += [name for name in members if distributions.pop(name, None)]
            del simplexes[group]
        elif (
            abs((total := sum(map(study.scope.number, members))) - 1) > 1e-6 or not group or len(members) < 2
        ):
            cause = f"The members of this Dirichlet group add up to {total:.6g}."
            remedy = "Give every share, the rest included, a row with the same group; they must add up to 1."
            problems.append(Problem(study.inputs[members[0]].place, cause, remedy))
    joint = joint_uncertainty(study)
    scope = Scope(study.inputs, [*distributions, *joint.names])
    check_threshold(scope)
    for name in distributions:
        given = study.inputs[name]
        if given.formula and (others := scope.bind(given.formula, given.place).names):
            cause = (
                f"{given.name} has a distribution, but is calculated from {min(others)}, which has one too."
            )
            problems.append(Problem(given.place, cause, "Keep only one of the two distributions."))
    if problems:
        raise InputError(problems)
    return Uncertainty(distributions, simplexes, *_correlations(study, distributions, held), joint, held)


def check_threshold(scope: Scope) -> None:
    if names := scope["willingness_to_pay"].names:
        cause = f"The threshold is held fixed, so {min(names)} cannot have a distribution or be varied."
        remedy = "The ICERs and the acceptability curves show how the choice depends on the threshold."
        raise refuse(scope.place("willingness_to_pay"), cause, remedy)


def _correlations(
    study: Study, distributions: dict[str, Distribution], held: list[str]
) -> tuple[list[str], Floats]:
    pairs: dict[frozenset[str], float] = {}
    for row in study.rows("Correlations"):
        pair = frozenset(row[column].casefold() for column in ("first", "second"))
        for column in ("first", "second"):
            name = row[column].casefold()
            if name not in held and (name not in distributions or distributions[name].family == "dirichlet"):
                cause = f"{row[column]} has no distribution of its own that can be correlated."
                raise refuse(
                    row.place(column), cause, "Give it one other than Dirichlet, or delete this row."
                )
        value = study.scope.constant(study.scope.cell(row, "correlation"), row.place("correlation"))
        if not -1 <= value <= 1:
            raise refuse(
                row.place("correlation"), f"{value:g} is not a correlation.", "Give one from -1 to 1."
            )
        if len(pair) == 1 or pair in pairs:
            raise refuse(row.place("second"), "This pair is given twice, or is no pair.", "Delete the row.")
        pairs[pair] = value
    names = sorted({name for pair in pairs for name in pair if pair.isdisjoint(held)})
    matrix = np.array([[pairs.get(frozenset((a, b)), float(a == b)) for b in names] for a in names])
    if names and np.linalg.eigvalsh(matrix)[0] < -1e-10:
        place = study.rows("Correlations")[0].place("correlation")
        raise refuse(
            place, "These correlations cannot all hold at once.", "Weaken some, or add the missing pairs."
        )
    return names, matrix


def check_draws(draws: int, seed: int) -> None:
    if not 2 <= draws <= limits.DRAWS:
        raise refuse(
            "--draws", f"{draws:,} draws cannot be run.", f"Give from 2 to the limit of {limits.DRAWS:,}."
        )
    if not 0 <= seed < 2**63:
        raise refuse("--seed", f"{seed} cannot be a seed.", "Give a whole number, 0 or more.")


def sample(plan: Uncertainty, count: int, seed: int, method: str = "random") -> dict[str, Floats]:
    """`count` values for each parameter. In plain sampling, no parameter's draws depend on the others'."""
    if method not in METHODS:
        raise refuse("--sampling", f"There is no method '{method}'.", suggest(method, METHODS))
    if not plan.names:
        raise refuse("Parameters", "No parameter has a distribution.", "Give those that are uncertain one.")
    streams = {
        name: np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])
        for name in plan.names
    }
    shares = _even_shares(streams, count, seed, method)

    def normal(names: list[str], covariance: Floats) -> Floats:
        from scipy.special import ndtri

        own = np.array(
            [ndtri(shares[name]) if shares else streams[name].standard_normal(count) for name in names]
        )
        root = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
        return np.asarray(
            sum(root[:, at, None] * own[at] for at in range(len(names)))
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
        values = joint.scale.values(joint.centre + normal(joint.names, joint.covariance).T)
        draws |= dict(zip(joint.names, np.ascontiguousarray(values.T), strict=True))
    return draws


def _even_shares(
    streams: dict[str, np.random.Generator], count: int, seed: int, method: str
) -> dict[str, Floats]:
    """Points that fill the unit cube more evenly than random ones; nothing for plain sampling."""
    if method == "lhs":
        return {
            name: (each.permutation(count) + each.random(count)) / count for name, each in streams.items()
        }
    if method == "random":
        return {}
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a power of 2 would be more even still
        points = qmc.Sobol(len(streams), rng=seed).random(count)
    return dict(zip(sorted(streams), np.clip(points.T, 1e-12, 1 - 1e-12), strict=True))

"""A sample of a study's uncertainty and the outcomes of each draw: what psa and evsi rest on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from markov import limits
from markov.arrays import Floats, draw_count
from markov.errors import InputError, Problem, option, refuse
from markov.formulas.tree import evaluate
from markov.methods.sampling import Uncertainty
from markov.progress import Advance, working
from markov.simulation.batches import Draws, Simulation
from markov.simulation.cluster import Work, in_chunks
from markov.simulation.scenarios import rival_structures, warnings_of
from markov.simulation.uncertainty import check_draws, draw
from markov.study.distributions import left_behind
from markov.study.kind import Outcomes
from markov.study.scope import Scope
from markov.study.study import Study


@dataclass(frozen=True)
class Drawn:
    """A parameter's draws."""

    values: Floats
    base: float
    distribution: str
    group: str = ""


@dataclass(frozen=True)
class Sample:
    parameters: dict[str, Drawn]  # by name, as the study spells it
    outcomes: Outcomes
    structures: dict[str, tuple[float, Study]]  # with their weights; or the study alone
    structure: np.ndarray  # of each draw, by position
    said: dict[str, Any] = field(default_factory=dict)  # for the attributes of a result


@dataclass(frozen=True)
class _Job:
    study: Study
    free: tuple[str, ...]
    lenient: bool
    numbers: np.ndarray  # of the draws

    def __call__(self) -> Work:
        simulation = Simulation(self.study, self.free)
        if simulation.structural:
            given = self.study.inputs[simulation.structural[0]]
            cause = f"{given.name} shapes the model, so it cannot be sampled."
            raise refuse(given.place, cause, "Clear its distribution, and use scenarios or subgroups.")

        def work(draws: Draws, first: int, advance: Advance, threads: int | None) -> Floats:
            outcomes = simulation.run(
                draws,
                label=lambda at: f"draw {self.numbers[first + at] + 1}",
                advance=advance,
                threads=threads,
                impossible={} if self.lenient else None,
            )
            return np.array(list(outcomes.values()))

        return work


def simulate(
    study: Study,
    draws: Draws,
    scheduler: str | None = None,
    *,
    lenient: bool = False,
    numbers: np.ndarray | None = None,
) -> Outcomes:
    """With `lenient`, an impossible draw gives NaN."""
    names, count = study.kind.outcomes(study), draw_count(draws)
    job = _Job(study, tuple(draws), lenient, np.arange(count) if numbers is None else numbers)
    with working(f"{count:,} draws") as advance:
        size = max(512, 2**21 // (len(names) * len(study.strategies)))
        results = in_chunks(job, draws, size, scheduler, advance)
    return dict(zip(names, results, strict=True))


def draws_by_structure(
    study: Study, count: int, seed: int, method: str
) -> tuple[dict[str, tuple[float, Study]], np.ndarray, tuple[Uncertainty, ...], tuple[Draws, ...]]:
    """The structures; which of them each draw has; and for each, what is uncertain and all the draws.

    Each has its share of the draws, as nearly as whole numbers allow.
    """
    check_draws(count, seed)
    structures = rival_structures(study) or {"": (1.0, study)}
    ends = np.cumsum([weight for weight, _ in structures.values()])
    structure = np.searchsorted(
        ends / ends[-1], (np.random.default_rng(seed).permutation(count) + 0.5) / count
    )
    if len(structures) > 1 and np.bincount(structure, minlength=len(structures)).min() < 2:
        enough = np.ceil(2 / min(weight for weight, _ in structures.values()))
        cause = "These are too few for each structure to have some."
        raise refuse(option("draws"), cause, f"Use {enough:,.0f} or more.")
    drawn = (draw(variant, count, seed, method, len(structures) > 1) for _, variant in structures.values())
    plans, values = zip(*drawn, strict=True)
    return structures, structure, plans, values


def sample_of(
    study: Study, count: int, seed: int, method: str, scheduler: str | None, *, skip_impossible: bool = False
) -> Sample:
    check_draws(count, seed)
    if study.kind.drawn:
        return _as_given(study)
    if (size := count * len(study.kind.outcomes(study)) * len(study.strategies)) > limits.RESULT_VALUES:
        cause = f"That makes {size:,} results; the limit is {limits.RESULT_VALUES:,}."
        raise refuse(
            option("draws"), cause, f"Use fewer draws, or pick strategies with {option('strategy')}."
        )
    structures, structure, plans, values = draws_by_structure(study, count, seed, method)
    studies = [variant for _, variant in structures.values()]
    outcomes = {name: np.empty((len(study.strategies), count)) for name in study.kind.outcomes(study)}
    for at, variant in enumerate(studies):
        own = np.flatnonzero(structure == at)
        its_draws = {name: column[own] for name, column in values[at].items()}
        for name, by_draw in _outcomes(variant, its_draws, own, scheduler, skip_impossible).items():
            outcomes[name][:, own] = by_draw
    kept = np.isfinite(next(iter(outcomes.values()))).all(axis=0)
    said: dict[str, Any] = {"draws": int(kept.sum()), "seed": seed, "sampling": method}
    said["left_out"] = count - said["draws"]
    if not kept.all():
        first = int(kept.argmin())
        problems = _faults(studies[structure[first]], values[structure[first]], first)
        if kept.sum() < 2:
            raise InputError(problems)
        said["first_left_out"] = f"{problems[0].place}: {problems[0].cause}"
    said["held"] = "; ".join(_held(study, dict(zip(structures, plans, strict=True))))
    said["off_centre"] = " ".join(problem.cause for problem in left_behind(study))
    said["warnings"] = warnings_of([study, *studies])
    parameters = {}
    for name in dict.fromkeys(name for drawn in values for name in drawn):
        column = np.empty(count)
        for at, (variant, drawn) in enumerate(zip(studies, values, strict=True)):
            value = drawn[name] if name in drawn else evaluate(Scope(variant.inputs, drawn)[name], drawn)
            column = np.where(structure == at, value, column)
        parameters[study.inputs[name].name] = _described(study, name, column[kept], plans)
    outcomes = {name: np.ascontiguousarray(by_draw[:, kept]) for name, by_draw in outcomes.items()}
    return Sample(parameters, outcomes, structures, structure[kept], said)


def _held(study: Study, plans: dict[str, Uncertainty]) -> Iterator[str]:
    for name in dict.fromkeys(name for plan in plans.values() for name in plan.held):
        under = [structure for structure, plan in plans.items() if name in plan.held]
        yield study.inputs[name].name + f" (under {', '.join(under)})" * (len(under) < len(plans))


def _described(study: Study, name: str, values: Floats, plans: tuple[Uncertainty, ...]) -> Drawn:
    plan = next(plan for plan in plans if name in plan.names)
    fitted = name in plan.joint.names
    origin = f"joint, from {'calibration' if plan.joint.draws is None else 'the posterior'}"
    group = study.inputs[name].text("group") or "calibrated parameters" * fitted
    return Drawn(values, study.scope.number(name), origin if fitted else str(plan.distributions[name]), group)


def _outcomes(
    study: Study, values: Draws, numbers: np.ndarray, scheduler: str | None, skip: bool
) -> Outcomes:
    try:
        if not values:  # a structure with nothing uncertain in it
            return Simulation(study).run()
        return simulate(study, values, scheduler, lenient=skip, numbers=numbers)
    except InputError as error:
        hint = f" Or leave such draws out with {option('skip_impossible')}."
        raise InputError(
            replace(problem, remedy=problem.remedy + hint * problem.of_a_draw) for problem in error.problems
        ) from None


def _faults(study: Study, values: Draws, number: int) -> list[Problem]:
    faults: dict[int, list[Problem]] = {}
    alone = {name: column[number : number + 1] for name, column in values.items()}
    Simulation(study, values.keys()).run(alone, label=lambda _: f"draw {number + 1}", impossible=faults)
    return faults[0]


def _as_given(study: Study) -> Sample:
    assert study.kind.drawn
    values, outcomes = study.kind.drawn(study)
    count = next(iter(outcomes.values())).shape[1]
    parameters = {name: Drawn(column, float(column.mean()), "as given") for name, column in values.items()}
    said = {"draws": count, "sampling": "made elsewhere", "held": ""}
    return Sample(parameters, outcomes, {"": (1.0, study)}, np.zeros(count, int), said)

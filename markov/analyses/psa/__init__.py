"""Probabilistic sensitivity analysis and the value of information."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import xarray as xr

from markov import limits
from markov.analyses import Help, Scheduler, Seed
from markov.arrays import Floats, draw_count
from markov.errors import InputError, Problem, option, refuse
from markov.loading import Source, as_study
from markov.methods.acceptability import acceptability
from markov.methods.frontier import preferred
from markov.methods.information import evppi
from markov.methods.sampling import Uncertainty
from markov.progress import Advance, working
from markov.simulation.batches import Draws, Simulation, sides
from markov.simulation.cluster import Work, in_chunks
from markov.simulation.results import Figures, by_strategy, strategy_table
from markov.simulation.uncertainty import check_draws, draw
from markov.study.distributions import left_behind
from markov.study.kind import Outcomes
from markov.study.study import Study

_REGRESSED = 50_000  # EVPPI gains little from more draws than these


@dataclass(frozen=True)
class _Job:
    study: Study
    free: tuple[str, ...]
    lenient: bool

    def __call__(self) -> Work:
        simulation = Simulation(self.study, self.free)
        if simulation.structural:
            given = self.study.inputs[simulation.structural[0]]
            cause = f"{given.name} shapes the model, so it cannot be sampled."
            raise refuse(given.place, cause, "Clear its distribution, and use scenarios or subgroups.")

        def work(draws: Draws, first: int, advance: Advance, threads: int | None) -> Floats:
            outcomes = simulation.run(
                draws,
                label=lambda at: f"draw {first + at + 1}",
                advance=advance,
                threads=threads,
                impossible={} if self.lenient else None,
            )
            return np.array(list(outcomes.values()))

        return work


def simulate(study: Study, draws: Draws, scheduler: str | None = None, *, lenient: bool = False) -> Outcomes:
    """With `lenient`, an impossible draw gives NaN."""
    names = study.kind.outcomes(study)
    count, per_draw = draw_count(draws), len(names) * len(study.strategies)
    if count * per_draw > limits.RESULT_VALUES:
        cause = f"That makes {count * per_draw:,} results; the limit is {limits.RESULT_VALUES:,}."
        remedy = f"Use fewer draws, or pick strategies with {option('strategy')}."
        raise refuse(option("draws"), cause, remedy)
    with working(f"{count:,} draws") as advance:
        results = in_chunks(
            _Job(study, tuple(draws), lenient), draws, max(512, 2**21 // per_draw), scheduler, advance
        )
    return dict(zip(names, results, strict=True))


def psa(
    study: Source,
    *,
    draws: Annotated[int, Help("How many.")] = 1000,
    seed: Seed = 1,
    sampling: Annotated[str, Help("random, lhs or sobol.")] = "random",
    scheduler: Scheduler = None,
    skip_impossible: Annotated[
        bool, Help("Leave out draws that the model cannot take, and count them.")
    ] = False,
) -> xr.Dataset:
    """Means and intervals, ICERs of the means, acceptability, the value of information, and the draws.

    `sampling` is random, lhs or sobol. `scheduler` is the address of a dask.distributed scheduler.
    """
    study = as_study(study)
    check_draws(draws, seed)
    plan, drawn = draw(study, draws, seed, sampling)
    values, outcomes, left_out = _possible(study, drawn, scheduler, skip_impossible)
    draws = draw_count(values)
    result = strategy_table(study, "psa", {name: by_draw.mean(axis=1) for name, by_draw in outcomes.items()})
    result.attrs |= {"draws": draws, "seed": seed, "sampling": sampling, **left_out}
    result.attrs["held"] = "; ".join(study.inputs[name].name for name in plan.held)
    result.attrs["off_centre"] = " ".join(problem.cause for problem in left_behind(study))
    interval = np.array([np.quantile(by_draw, [0.025, 0.975], axis=1) for by_draw in outcomes.values()])
    result["lower"], result["upper"] = ((("outcome", "strategy"), interval[:, at]) for at in (0, 1))
    errors = [by_draw.std(axis=1, ddof=1) / math.sqrt(draws) for by_draw in outcomes.values()]
    result["monte_carlo_error"] = ("outcome", "strategy"), errors

    cost, effect = (outcomes[name].copy() for name in sides(study))
    result.coords["draw"], result.coords["parameter"] = (
        np.arange(1, draws + 1),
        [study.inputs[name].name for name in values],
    )
    result["burden_draws"], result["benefit_draws"] = (
        (("strategy", "draw"), cost),
        (("strategy", "draw"), effect),
    )
    result["parameter_draws"] = ("parameter", "draw"), np.array(list(values.values()))
    result["parameter_value"] = "parameter", [study.scope.number(name) for name in values]
    result["distribution"] = (
        "parameter",
        [str(plan.distributions.get(name, "joint, from calibration")) for name in values],
    )
    _add_acceptability(result, cost, effect)
    _add_information(result, study, plan, values, cost, effect)
    _add_convergence(result, cost, effect)
    return result


def _possible(
    study: Study, values: Draws, scheduler: str | None, skip: bool
) -> tuple[Draws, Outcomes, dict[str, Any]]:
    """The draws that the model can take, their outcomes, and what to say of the others."""
    try:
        outcomes = simulate(study, values, scheduler, lenient=skip)
    except InputError as error:
        hint = f" Or leave such draws out with {option('skip_impossible')}."
        raise InputError(
            replace(problem, remedy=problem.remedy + hint * problem.of_a_draw) for problem in error.problems
        ) from None
    kept = np.isfinite(next(iter(outcomes.values()))).all(axis=0)
    if kept.all():
        return values, outcomes, {"left_out": 0}
    first, faults = int(kept.argmin()), dict[int, list[Problem]]()
    alone = {name: column[first : first + 1] for name, column in values.items()}
    Simulation(study, values.keys()).run(alone, label=lambda _: f"draw {first + 1}", impossible=faults)
    if kept.sum() < 2:
        raise InputError(faults[0])
    said = {"left_out": int((~kept).sum()), "first_left_out": f"{faults[0][0].place}: {faults[0][0].cause}"}
    values = {name: column[kept] for name, column in values.items()}
    return values, {name: by_draw[:, kept] for name, by_draw in outcomes.items()}, said


def _add_acceptability(result: xr.Dataset, cost: Floats, effect: Floats) -> None:
    threshold = result.attrs["willingness_to_pay"]
    top = 2 * threshold or float(f"{np.nanmax(np.append(result.icer.values, 1)) * 1.5:.1g}")
    thresholds = np.array([float(f"{value:.12g}") for value in np.linspace(0, top, 41)])
    thresholds[20 if threshold else 0] = threshold
    curves = acceptability(cost, effect, thresholds)
    result.coords["threshold"] = thresholds
    result["chance_best"] = ("threshold", "strategy"), curves.chance_best
    result["expected_loss"] = ("threshold", "strategy"), curves.expected_loss
    result["evpi"], result["evpi_error"] = ("threshold", curves.evpi), ("threshold", curves.evpi_error)
    means = cost.mean(axis=1), effect.mean(axis=1)
    result["best_on_average"] = (
        "threshold",
        [result.strategy.values[preferred(*means, value)] for value in thresholds],
    )


def _add_information(
    result: xr.Dataset, study: Study, plan: Uncertainty, values: Draws, cost: Floats, effect: Floats
) -> None:
    groups: dict[str, list[str]] = {}
    for name in values:
        group = study.inputs[name].text("group") or (
            "calibrated parameters" if name in plan.joint.names else ""
        )
        groups.setdefault(f"{group} (group)" if group else "", []).append(name)
    sets = {study.inputs[name].name: [name] for name in values}
    sets |= {label: members for label, members in groups.items() if label and len(members) > 1}
    # A strategy that is best in no draw, and never on average, has no bearing on the decision.
    rivals = (result.chance_best.values > 0).any(axis=0) | np.isin(
        result.strategy.values, result.best_on_average.values
    )
    cost, effect, worth = cost[rivals, :_REGRESSED], effect[rivals, :_REGRESSED], []
    with working("Value of information") as advance:
        for members in sets.values():
            parameters = np.array([values[name][:_REGRESSED] for name in members])
            worth.append(
                np.minimum(evppi(parameters, cost, effect, result.threshold.values), result.evpi.values)
            )
            advance(1 / len(sets))
    result.coords["information"] = list(sets)
    result["evppi"] = ("information", "threshold"), worth


def _add_convergence(result: xr.Dataset, cost: Floats, effect: Floats) -> None:
    """The running mean of the preferred strategy's lead in net benefit over the next best."""
    net = result.attrs["willingness_to_pay"] * effect - cost
    first = list(result.strategy.values).index(result.attrs["preferred"])
    others = [
        at for at in np.argsort(-net.mean(axis=1), kind="stable") if not np.array_equal(net[at], net[first])
    ]
    second = others[0] if others else first
    lead = net[first] - net[second]
    sizes = np.unique(np.linspace(max(2, len(lead) / 50), len(lead), 50).round().astype(int))
    result.coords["draws_so_far"], result.attrs["runner_up"] = sizes, str(result.strategy.values[second])
    result["running_lead"] = "draws_so_far", [lead[:size].mean() for size in sizes]
    result["running_error"] = "draws_so_far", [lead[:size].std(ddof=1) / math.sqrt(size) for size in sizes]


def figures(study: Study) -> Figures:
    return by_strategy(psa(study, draws=10_000))

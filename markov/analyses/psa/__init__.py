"""Probabilistic sensitivity analysis and the value of information."""

import math
from collections.abc import Iterable
from typing import Annotated

import numpy as np
import xarray as xr

from markov.analyses import Help, Scheduler, Seed
from markov.arrays import Floats
from markov.errors import option, refuse, suggest
from markov.loading import Source, as_list, as_study
from markov.methods.acceptability import acceptability
from markov.methods.frontier import preferred
from markov.methods.information import value_of_case, value_of_learning
from markov.progress import working
from markov.simulation.batches import sides
from markov.simulation.probabilistic import Sample, sample_of
from markov.simulation.results import Figures, by_strategy, strategy_table
from markov.study.study import Study
from markov.study.tables.cells import split

_REGRESSED = 50_000  # EVPPI gains little from more draws than these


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
    groups: Annotated[Iterable[str], Help("Also value these parameters together.", '"A; B"')] = (),
) -> xr.Dataset:
    """Means and intervals, ICERs of the means, acceptability, the value of information, and the draws.

    `sampling` is random, lhs or sobol. `scheduler` is the address of a dask.distributed scheduler.
    """
    study = as_study(study)
    sample = sample_of(study, draws, seed, sampling, scheduler, skip_impossible=skip_impossible)
    outcomes, draws, sets = sample.outcomes, len(sample.structure), _sets(sample, as_list(groups))
    result = strategy_table(study, "psa", {name: by_draw.mean(axis=1) for name, by_draw in outcomes.items()})
    result.attrs |= sample.said
    interval = np.array([np.quantile(by_draw, [0.025, 0.975], axis=1) for by_draw in outcomes.values()])
    result["lower"], result["upper"] = ((("outcome", "strategy"), interval[:, at]) for at in (0, 1))
    errors = [by_draw.std(axis=1, ddof=1) / math.sqrt(draws) for by_draw in outcomes.values()]
    result["monte_carlo_error"] = ("outcome", "strategy"), errors

    cost, effect = (outcomes[name] for name in sides(study))
    drawn = sample.parameters.values()
    result.coords["draw"] = np.arange(1, draws + 1)
    result.coords["parameter"] = np.array(list(sample.parameters), dtype=str)
    result["burden_draws"] = ("strategy", "draw"), cost
    result["benefit_draws"] = ("strategy", "draw"), effect
    result["parameter_draws"] = ("parameter", "draw"), np.reshape([one.values for one in drawn], (-1, draws))
    result["parameter_value"] = "parameter", [one.base for one in drawn]
    result["distribution"] = "parameter", np.array([one.distribution for one in drawn], dtype=str)
    _add_acceptability(result, cost, effect)
    _add_information(result, sets, cost, effect)
    if len(sample.structures) > 1:
        _add_structures(result, sample, cost, effect)
    _add_convergence(result, cost, effect)
    return result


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


def _sets(sample: Sample, asked: list[str]) -> dict[str, list[Floats]]:
    """What is valued: each parameter, each group of the study's, and those asked for."""
    groups: dict[str, list[Floats]] = {}
    for one in sample.parameters.values():
        groups.setdefault(f"{one.group} (group)" * bool(one.group), []).append(one.values)
    sets = {name: [one.values] for name, one in sample.parameters.items()}
    sets |= {label: members for label, members in groups.items() if label and len(members) > 1}
    known = {name.casefold(): one.values for name, one in sample.parameters.items()}
    for label in asked:
        for name in (name for name in split(label) if name.casefold() not in known):
            raise refuse(option("group"), f"'{name}' is not drawn.", suggest(name, sample.parameters))
        sets[label] = [known[name.casefold()] for name in split(label)]
    return sets


def _add_information(result: xr.Dataset, sets: dict[str, list[Floats]], cost: Floats, effect: Floats) -> None:
    # A strategy that is best in no draw, and never on average, has no bearing on the decision.
    rivals = (result.chance_best.values > 0).any(axis=0) | np.isin(result.strategy, result.best_on_average)
    cost, effect, thresholds = cost[rivals, :_REGRESSED], effect[rivals, :_REGRESSED], result.threshold.values
    worth = np.zeros((2, len(sets), len(thresholds)))
    with working("Value of information") as advance:
        for at, members in enumerate(sets.values()):
            worth[:, at] = value_of_learning(np.array(members)[:, :_REGRESSED], cost, effect, thresholds)
            advance(1 / len(sets))
    result.coords["information"] = np.array(list(sets), dtype=str)
    result["evppi"] = ("information", "threshold"), np.minimum(worth[0], result.evpi.values)
    result["evppi_error"] = ("information", "threshold"), worth[1]


def _add_structures(result: xr.Dataset, sample: Sample, cost: Floats, effect: Floats) -> None:
    thresholds, threshold = result.threshold.values, result.attrs["willingness_to_pay"]
    apart = [(cost[:, own], effect[:, own]) for own in sample.structure == np.c_[: len(sample.structures)]]
    means = [(own[0].mean(axis=1), own[1].mean(axis=1)) for own in apart]
    result.coords["structure"] = list(sample.structures)
    result["structure_weight"] = "structure", [weight for weight, _ in sample.structures.values()]
    result["structure_draws"] = "draw", sample.structure + 1
    chances = [acceptability(*own, thresholds).chance_best for own in apart]
    result["structure_chance_best"] = ("structure", "threshold", "strategy"), chances
    result["structure_preferred"] = (
        "structure",
        result.strategy.values[[preferred(*own, threshold) for own in means]],
    )
    value = value_of_case(sample.structure, cost, effect, thresholds)
    result["structure_value"], result["structure_value_error"] = (("threshold", part) for part in value)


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

"""The value of a study not yet done, by its size, and the size that is best."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated

import numpy as np
import xarray as xr

from markov.analyses import Help, Scheduler, Seed
from markov.analyses.evsi.design import Stakes, read_design, truths
from markov.formulas.tree import evaluate
from markov.loading import Source, as_list, as_study
from markov.methods.acceptability import acceptability
from markov.methods.frontier import preferred
from markov.methods.information import value_of_learning
from markov.progress import working
from markov.simulation.batches import sides
from markov.simulation.probabilistic import sample_of
from markov.simulation.results import labelled
from markov.study.study import Study

_STUDIES = 40_000  # simulated for each size, or one a draw if that is more


def evsi(
    study: Source,
    *,
    design: Annotated[str | None, Help("A design in the table Research; else its first.", "NAME")] = None,
    binomial: Annotated[Iterable[str], Help("Count events with this probability.", "NAME")] = (),
    poisson: Annotated[
        Iterable[str], Help("Count events at this rate, for `size` units of time.", "NAME")
    ] = (),
    normal: Annotated[Iterable[str], Help("Measure this mean; SD is of one observation.", "NAME=SD")] = (),
    sizes: Annotated[Iterable[int], Help("People in each arm.", "N")] = (),
    people: Annotated[float | None, Help("How many the decision affects each year.")] = None,
    years: Annotated[float | None, Help("For how many years from now; else 10.")] = None,
    delay: Annotated[float | None, Help("Years until the study reports.")] = None,
    fixed_cost: Annotated[float | None, Help("Of the study, whatever its size.")] = None,
    cost_each: Annotated[float | None, Help("Of one more person in every arm.")] = None,
    draws: Annotated[int, Help("How many.")] = 10_000,
    seed: Seed = 1,
    scheduler: Scheduler = None,
) -> xr.Dataset:
    """The expected value of sample information by size, for the cohort and for a population, less its cost.

    A parameter that strategies set differently is observed in an arm for each of its values.
    """
    study = as_study(study)
    data = {"binomial": as_list(binomial), "poisson": as_list(poisson), "normal": as_list(normal)}
    stakes = {
        "people": people,
        "years": years,
        "delay": delay,
        "fixed_cost": fixed_cost,
        "cost_each": cost_each,
    }
    plan = read_design(study, design, data, sizes, stakes)
    if draws > 4096:  # a bad design is refused before the long wait
        few = sample_of(study, 64, seed, "sobol", None, skip_impossible=True)
        for observation in plan.observations:
            truths(study, few, observation)
    sample = sample_of(study, draws, seed, "sobol", scheduler)
    arms = [(one, *arm) for one in plan.observations for arm in truths(study, sample, one).items()]
    cost, effect = (sample.outcomes[name] for name in sides(study))
    threshold, count = np.array([study.scope.number("willingness_to_pay")]), cost.shape[1]
    chances = np.random.default_rng([seed, 1]).random((-(-_STUDIES // count), len(arms), count))
    values = []
    with working("Value of sample information") as advance:
        for size in plan.sizes:  # the same chances for each, so that the curve is smooth
            reports = (
                np.array(
                    [
                        one.summary(truth, size, luck)
                        for (one, _, truth), luck in zip(arms, chance, strict=True)
                    ]
                )
                for chance in chances
            )
            values.append(
                np.mean([value_of_learning(each, cost, effect, threshold) for each in reports], axis=0)[:, 0]
            )
            advance(1 / len(plan.sizes))
    evpi = acceptability(cost, effect, threshold).evpi[0]
    ceiling = min(
        value_of_learning(np.array([arm[2] for arm in arms]), cost, effect, threshold).estimate[0], evpi
    )
    estimate, error = np.transpose(values)
    result = labelled(
        study,
        "evsi",
        {"evsi": ("size", np.minimum(estimate, evpi)), "evsi_error": ("size", error)},
        {"size": plan.sizes},
        **sample.said,
        **asdict(plan.stakes),
        design=plan.name,
        observed="; ".join(f"{arm} ({one.data})" for one, arm, _ in arms),
        evpi=evpi,
        evppi=ceiling,
        preferred=study.strategies[preferred(cost.mean(axis=1), effect.mean(axis=1), threshold[0])].name,
    )
    if plan.stakes.people:
        result.attrs["beneficiaries"] = _beneficiaries(study, plan.stakes)
        result["population_evsi"] = result.evsi * result.attrs["beneficiaries"] / result.attrs["cohort_size"]
        result["study_cost"] = plan.stakes.fixed_cost + plan.stakes.cost_each * result["size"]
        result["net_gain"] = result.population_evsi - result.study_cost
        result.attrs["best_size"] = int(result.net_gain.idxmax()) if result.net_gain.max() > 0 else 0
    return result


def _beneficiaries(study: Study, stakes: Stakes) -> float:
    """Those who come after the study reports, each year's discounted from its start as costs are."""
    time = np.arange(np.ceil(stakes.years))
    clock = {"time": time, "cycle": time + 1, "age": study.scope.number("start_age") + time}
    rate = evaluate(study.scope["discount_costs"], clock) + 0 * time
    share = np.clip(np.minimum(time + 1, stakes.years) - np.maximum(time, stakes.delay), 0, 1)
    return float(stakes.people * (share * (1 + rate) / np.cumprod(1 + rate)).sum())

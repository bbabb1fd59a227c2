"""The base case: every strategy at the study's own values."""

from dataclasses import replace

import numpy as np
import xarray as xr

from markov.analysis.adherence import adherence
from markov.analysis.loading import Source, as_study
from markov.analysis.results import strategy_table
from markov.analysis.simulation import Simulation, build, cohorts
from markov.engine.runner import Runner
from markov.study.study import Study


def run(study: Source, *, detail: bool = False) -> xr.Dataset:
    """Each strategy's outcomes for the cohort, with its place on the frontier and its ICER.

    With `detail`, also the trace, the outcomes by age and by category, and any adherence tables.
    """
    study = as_study(study)
    result = _table(study)
    if subgroups := study.subgroups():
        apart = [
            _table(replace(each, tables={**each.tables, "Subgroups": []}), study) for _, each in subgroups
        ]
        result.coords["subgroup"] = [row["name"] for row, _ in subgroups]
        result["subgroup_weight"] = (
            "subgroup",
            [study.scope.cell(row, "weight").value for row, _ in subgroups],
        )
        values = [[each[name].values for name in result.outcome.values] for each in apart]
        result["by_subgroup"] = ("subgroup", "outcome", "strategy"), values
        for name in ("status", "icer", "net_benefit"):
            result[f"subgroup_{name}"] = ("subgroup", "strategy"), [each[name].values for each in apart]
        result["subgroup_preferred"] = "subgroup", [each.attrs["preferred"] for each in apart]
    if detail:
        result = result.merge(_detail(study), combine_attrs="no_conflicts").merge(
            adherence(study), combine_attrs="override"
        )
    return result


def _table(study: Study, whole: Study | None = None) -> xr.Dataset:
    choices = (whole or study).strategies
    outcomes = Simulation(study, choices=choices).run()
    return strategy_table(study, "run", {name: values[:, 0] for name, values in outcomes.items()}, choices)


def _detail(study: Study) -> xr.Dataset:
    parts = []
    for _, weight, each in cohorts(study):
        model = build(each, choices=study.strategies)
        runner = Runner(model, by_cycle=True, by_category=True, trace="health states")
        found, people = (
            runner.run(),
            study.scope.number("cohort_size") * weight.value,
        )
        parts.append((model, runner.channels, found.totals[..., 0] * people, found.trace[..., 0] * people))
    model = max((each[0] for each in parts), key=lambda each: each.timeline.cycles)
    ages, names = model.timeline.ages, [outcome.name for outcome in model.outcomes]
    channels = sorted(
        {each: None for part in parts for each in part[1]}, key=lambda each: names.index(each[0])
    )
    trace = np.zeros((len(model.strategies), len(ages), len(model.health_states)))
    by_age = np.zeros((len(model.strategies), len(ages), len(names)))
    by_category = np.zeros((len(model.strategies), len(channels)))
    for own, own_channels, totals, occupancy in parts:
        trace[:, : occupancy.shape[1], [model.health_states.index(each) for each in own.health_states]] += (
            occupancy
        )
        trace[:, occupancy.shape[1] :] = np.nan  # beyond a subgroup's horizon
        for at, channel in enumerate(own_channels):
            by_age[:, : totals.shape[1], names.index(channel[0])] += totals[..., at]
            by_category[:, channels.index(channel)] += totals[..., at].sum(axis=1)
    together = len({each[0].timeline.start_age for each in parts}) == 1
    dead = {state.health_state for state in model.states if state.dead}
    return xr.Dataset(
        {
            "trace": (("strategy", "age", "state"), trace),
            "by_age": (("strategy", "age", "measure"), by_age),
            "by_category": (("strategy", "category"), by_category),
        },
        {
            "age": ages if together else ages - ages[0],
            "state": model.health_states,
            "dead": ("state", [each in dead for each in model.health_states]),
            "measure": names,
            "category_outcome": ("category", np.array([outcome for outcome, _ in channels], dtype=str)),
            "category_name": ("category", np.array([name for _, name in channels], dtype=str)),
        },
        {"age_means": "Age" if together else "Years from the start"},
    )

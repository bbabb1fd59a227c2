"""The base case under several scenarios, side by side."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from markov.analysis.base_case import run
from markov.analysis.frontier import EFFICIENT
from markov.analysis.loading import Source, as_list, as_study, load_quietly
from markov.analysis.progress import working
from markov.engine.errors import InputError, refuse
from markov.study.study import Study

BASE_CASE = "Base case"


def compare(study: Source, *, across: Iterable[str] = ()) -> xr.Dataset:
    """Outcomes and status by scenario and strategy, and which strategies are efficient in all scenarios.

    `across` names the scenarios; `a+b` combines two. The default is the study's setting `alternatives`,
    or else the base case and every scenario.
    """
    study = as_study(study)
    names = as_list(across) or study.listed("alternatives")
    variants = {name: under(study, name) for name in names} or {BASE_CASE: study, **other_scenarios(study)}
    if not study.scenario_names:
        raise refuse("Scenarios", "The study has no scenarios to compare.", "Add rows to Scenarios.")
    return side_by_side(study, variants)


def under(study: Study, name: str) -> Study:
    whole = name.casefold() in map(str.casefold, study.scenario_names)
    return (
        study
        if name.casefold() == BASE_CASE.casefold()
        else load_quietly(study, scenarios=[name] if whole else name.split("+"))
    )


def other_scenarios(study: Study) -> dict[str, Study]:
    """Every scenario that is not in force and does not contradict one that is."""
    found = {}
    for name in (each for each in study.scenario_names if each not in study.scenarios):
        try:
            study.changed(scenarios=[name])
        except InputError:
            continue
        found[name] = under(study, name)
    return found


def side_by_side(study: Study, variants: Mapping[str, Study]) -> xr.Dataset:
    results = []
    with working("Scenarios") as advance:
        for each in variants.values():
            results.append(run(each))
            advance(1 / len(variants))
    strategies = list({name: None for each in results for name in each.strategy.values})
    outcomes = list(results[0].outcome.values)
    kept = [*outcomes, "status", "icer", "net_benefit", "equivalent_to"]
    kept += ["class"] if all("class" in each for each in results) else []
    blank = dict.fromkeys(("status", "equivalent_to", "class"), "")
    tables = [each[kept].reindex(strategy=strategies, fill_value=blank) for each in results]
    result = xr.concat(tables, "scenario").assign_coords(scenario=list(variants), outcome=outcomes)
    for name in ("preferred", "burden", "benefit", "willingness_to_pay"):
        result[f"scenario_{name}"] = "scenario", [each.attrs[name] for each in results]
    result["efficient_in_all"] = "strategy", np.isin(result.status.values, EFFICIENT).all(axis=0)
    result.attrs = {**results[0].attrs, "analysis": "compare", **study.provenance()}
    del result.attrs["preferred"]
    return result

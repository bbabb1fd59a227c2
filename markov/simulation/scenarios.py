"""A study under its scenarios."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from markov.errors import InputError
from markov.loading import load_quietly
from markov.methods.frontier import EFFICIENT
from markov.progress import working
from markov.simulation.results import base_case
from markov.study.study import Study

BASE_CASE = "Base case"


def under(study: Study, name: str) -> Study:
    whole = name.casefold() in map(str.casefold, study.scenario_names)
    return (
        study
        if name.casefold() == BASE_CASE.casefold()
        else load_quietly(study, scenarios=[name] if whole else name.split("+"))
    )


def other_scenarios(study: Study) -> dict[str, Study]:
    """Every scenario that is not in force and does not contradict one that is."""
    variants = {}
    for name in (name for name in study.scenario_names if name not in study.scenarios):
        try:
            study.changed(scenarios=[name])
        except InputError:
            continue
        variants[name] = under(study, name)
    return variants


def side_by_side(study: Study, variants: Mapping[str, Study]) -> xr.Dataset:
    results = []
    with working("Scenarios") as advance:
        for variant in variants.values():
            results.append(base_case(variant))
            advance(1 / len(variants))
    strategies = list({name: None for table in results for name in table.strategy.values})
    outcomes = list(results[0].outcome.values)
    kept = [*outcomes, "status", "icer", "net_benefit", "equivalent_to"]
    kept += ["class"] if all("class" in table for table in results) else []
    blank = dict.fromkeys(("status", "equivalent_to", "class"), "")
    tables = [table[kept].reindex(strategy=strategies, fill_value=blank) for table in results]
    result = xr.concat(tables, "scenario").assign_coords(scenario=list(variants), outcome=outcomes)
    for name in ("preferred", "burden", "benefit", "willingness_to_pay"):
        result[f"scenario_{name}"] = "scenario", [table.attrs[name] for table in results]
    result["efficient_in_all"] = "strategy", np.isin(result.status.values, EFFICIENT).all(axis=0)
    result.attrs = {**results[0].attrs, "analysis": "compare", **study.provenance()}
    result.attrs["warnings"] = warnings_of([study, *variants.values()])
    del result.attrs["preferred"]
    return result


def warnings_of(studies: Iterable[Study]) -> str:
    """For a result that rests on several: what is doubtful in a scenario is doubtful in it."""
    return "\n".join(dict.fromkeys(str(warning) for study in studies for warning in study.warnings))

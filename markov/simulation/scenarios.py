"""A study under its scenarios."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from markov.errors import InputError, refuse
from markov.loading import load_quietly
from markov.methods.frontier import EFFICIENT
from markov.progress import working
from markov.simulation.batches import sides
from markov.simulation.results import base_case
from markov.study.study import Study
from markov.study.tables.frames import Row
from markov.study.variations import scenarios_in


def under(study: Study, name: str) -> Study:
    names = scenarios_in(study, name)
    return load_quietly(study, scenarios=names) if names else study


def alternatives(study: Study) -> dict[Row, Study]:
    """The rows of Robustness that are still open. To name one structure as a scenario settles them all."""
    rows, in_force = study.rows("Robustness"), set(map(str.casefold, study.scenarios))
    names = {row: set(map(str.casefold, scenarios_in(study, row["scenario"]))) for row in rows}
    settled = any(row["weight"] and names[row] & in_force for row in rows)
    variants = {}
    for row in (
        row for row in rows if not (settled and row["weight"]) and not (names[row] and names[row] <= in_force)
    ):
        try:
            study.changed(scenarios=names[row])
        except InputError:  # it contradicts a scenario in force
            if not in_force or row["weight"]:
                raise
            continue
        variants[row] = under(study, row["scenario"])
    return variants


def rival_structures(study: Study) -> dict[str, tuple[float, Study]]:
    """By name, with their weights."""
    structures = {}
    for row, variant in alternatives(study.without_rows("Robustness", lambda row: not row["weight"])).items():
        if _terms(variant) != _terms(study):
            cause = (
                "This changes the strategies, the threshold or what is counted, so it is no rival structure."
            )
            raise refuse(row.place("scenario"), cause, "Clear its weight.")
        if weight := study.scope.cell(row, "weight").value:
            structures[row["scenario"]] = weight, variant
    return structures


def _terms(study: Study) -> tuple[object, ...]:
    numbers = map(study.scope.number, ("willingness_to_pay", "cohort_size"))
    return *numbers, *sides(study), *(choice.name for choice in study.strategies)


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

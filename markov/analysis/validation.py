"""The model beside the published figures of Targets."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from markov.analysis.base_case import run
from markov.analysis.comparison import BASE_CASE, under
from markov.analysis.frontier import EFFICIENT
from markov.analysis.loading import Source, as_study
from markov.analysis.measures import Measurer, measure, settings_of
from markov.analysis.probabilistic import psa
from markov.analysis.progress import working
from markov.analysis.results import columns, labelled
from markov.analysis.stopping_ages import stopping
from markov.analysis.stratification import stratify
from markov.analysis.targets import Target, read_targets, target_table
from markov.engine.errors import refuse, suggest
from markov.study.sheet import key
from markov.study.study import Study

_DRAWS = 10_000
Figures = Callable[[str], Mapping[str, Any]]  # by the label in a target's strategy column


def validate(study: Source) -> xr.Dataset:
    """Each target beside the model's figure, and the errors summarised, with fitted targets apart.

    It goes through the scenarios of the setting `alternatives`, unless one of them is in force.
    """
    study = replace(as_study(study), chosen=())
    names = study.listed("alternatives")
    in_force = {each.casefold() for each in study.scenarios}.intersection(map(str.casefold, names))
    variants = {name: under(study, name) for name in names if not in_force}
    variants = variants or {"; ".join(study.scenarios) or BASE_CASE: study}
    targets, figures, labels = [], [], []
    with working("Published figures") as advance:
        for name, variant in variants.items():
            own = read_targets(variant)
            figures += _figures(variant, own)
            targets += own
            labels += [name] * len(own)
            advance(1 / len(variants))
    if not targets:
        raise refuse("Targets", "The study has no published figures to compare with.", "Add rows to Targets.")
    variables = {**target_table(targets, figures), "variant": ("target", labels)}
    result = labelled(study, "validate", variables, {})
    return result.assign(summarise(result))


def _figures(study: Study, targets: Sequence[Target]) -> list[float]:
    plain = [each for each in targets if each.analysis == "run"]
    found = iter(Measurer(study, plain)({})[:, 0])
    results: dict[object, tuple[Study, Figures]] = {}
    figures = []
    for target in targets:
        if target.analysis == "run":
            figures.append(float(next(found)))
            continue
        setting = (target.analysis, target.scenario, target.overrides)
        if setting not in results:
            changed = settings_of(study, target)[0]
            results[setting] = changed, _ANALYSES[target.analysis](changed)
        changed, of = results[setting]
        try:
            known = {key(name): float(value) for name, value in of(target.strategy).items()}
        except LookupError as error:
            cause = f"'{target.strategy}' is not a row of the {target.analysis} results."
            raise refuse(target.row.place("strategy"), cause, str(error.args[0])) from None
        figures.append(float(measure(target, known, changed.scope, {})))
    return figures


def _at(result: Any, dimension: str, label: str) -> Any:
    known = [f"{each}" for each in result[dimension].values]
    for at, each in enumerate(known):
        if key(each) == key(label):
            return result.isel({dimension: at})
    raise LookupError(suggest(label, known))


def _by_strategy(result: xr.Dataset) -> Figures:
    table = {name: result[name] for name in (*result.outcome.values, "icer", "net_benefit")}
    table |= {"efficient": result.status.isin(EFFICIENT), "dominated": result.status == "dominated"}
    table["preferred"] = result.strategy == result.attrs["preferred"]
    if "chance_best" in result:
        table["chance_best"] = result.chance_best.sel(threshold=result.attrs["willingness_to_pay"])
    values = xr.Dataset(table).to_dataarray().astype(float)
    return lambda label: dict(zip(table, _at(values, "strategy", label).values, strict=True))


def _stratified(study: Study) -> Figures:
    totals = stratify(study).totals
    return lambda label: dict(zip(totals.measure.values, _at(totals, "policy", label).values, strict=True))


def _stopping(study: Study) -> Figures:
    result = stopping(study)
    result["stopping_age"] = result.stopping_age.fillna(result.attrs["first_age"] - 1)

    def of(label: str) -> Mapping[str, Any]:
        found, dimensions = result, ("sex", "comorbidity", "history", "test", "age")
        if label.count("/") != len(dimensions) - 1:
            raise LookupError(f"Write {' / '.join(dimensions)}.")
        for dimension, part in zip(dimensions, label.split("/"), strict=True):
            found = _at(found, dimension, part)
        return {str(name): values.item() for name, values in found.items()}

    return of


_ANALYSES: dict[str, Callable[[Study], Figures]] = {
    "frontier": lambda study: _by_strategy(run(study)),
    "psa": lambda study: _by_strategy(psa(study, draws=_DRAWS)),
    "stratify": _stratified,
    "stopping": _stopping,
}


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """For each variant, name and role: absolute and relative errors, as variables along `summary`."""
    members = defaultdict(list)
    for at, group in enumerate(
        zip(result.variant.values, result["name"].values, result.role.values, strict=True)
    ):
        members[group].append(at)
    rows = []
    for group, own in members.items():
        published, model, low, high = (
            result[name].values[own] for name in ("published", "model", "low", "high")
        )
        error = np.abs(model - published)
        relative = error[published != 0] / np.abs(published[published != 0])
        verdicts = np.isin([*published, *model], (0, 1)).all() and published.any()
        bounded = np.isfinite(low) & np.isfinite(high)
        inside = (
            ((low <= model) & (model <= high))[bounded]
            if bounded.any()
            else (error == 0)[: verdicts * len(own)]
        )
        figures = [
            np.quantile(values, share) if len(values) and not verdicts else np.nan
            for values in (error, relative)
            for share in (0.5, 0.95, 1)
        ]
        rows.append([*group, len(own), *figures, inside.mean() if len(inside) else np.nan])
    errors = [f"{of}_{kind}" for kind in ("error", "relative_error") for of in ("median", "p95", "worst")]
    kinds = {"summary_variant": str, "summary_name": str, "summary_role": str, "figures": int}
    kinds |= dict.fromkeys((*errors, "agreement"), float)
    return columns("summary", [dict(zip(kinds, row, strict=True)) for row in rows], kinds)

"""The table that `run` and `psa` share: a row a strategy, with its outcomes, status and ICER."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from markov.analysis.frontier import FRONTIER, frontier, preferred
from markov.analysis.simulation import sides
from markov.engine.lookup import Floats
from markov.study.strategies import Choice
from markov.study.study import Study


def labelled(
    study: Study,
    analysis: str,
    variables: Mapping[str, Any],
    coordinates: Mapping[str, Any],
    **attributes: Any,
) -> xr.Dataset:
    """A result, with its provenance and what is needed to read it."""
    burden, benefit = sides(study)
    context = {name: study.scope.number(name) for name in ("cohort_size", "willingness_to_pay")}
    described = {"analysis": analysis, **study.provenance(), "burden": burden, "benefit": benefit, **context}
    return xr.Dataset(dict(variables), dict(coordinates), described | attributes)


def columns(dimension: str, rows: Sequence[Mapping[str, Any]], empty: Mapping[str, type]) -> dict[str, Any]:
    """Records as variables along one dimension. `empty` gives the names and their types."""
    return {
        name: (dimension, np.array([row[name] for row in rows], dtype=kind)) for name, kind in empty.items()
    }


def strategy_table(
    study: Study, analysis: str, outcomes: Mapping[str, Floats], choices: Sequence[Choice] | None = None
) -> xr.Dataset:
    choices = study.strategies if choices is None else choices
    names, classes = np.array([each.name for each in choices]), [each.group for each in choices]
    if any(classes):  # no screening stands outside every class
        apart = int(study.kind == "screening")
        classes[apart:] = [each or "Other" for each in classes[apart:]]
    cost, effect = (outcomes[name] for name in sides(study))
    threshold, size = (study.scope.number(name) for name in ("willingness_to_pay", "cohort_size"))
    found = frontier(cost, effect, near=study.scope.number("near_frontier") * size, classes=classes)
    stepped = (np.array(found.status) == FRONTIER) & (found.comparator >= 0)
    variables = {
        **outcomes,
        "status": found.status,
        "icer": found.icer,
        "compared_with": np.where(found.comparator >= 0, names[found.comparator], ""),
        "incremental_burden": np.where(stepped, cost - cost[found.comparator], np.nan),
        "incremental_benefit": np.where(stepped, effect - effect[found.comparator], np.nan),
        "below_frontier": found.shortfall,
        "equivalent_to": np.where(found.equivalent >= 0, names[found.equivalent], ""),
        "net_benefit": threshold * effect - cost,
        **({"class": classes} if any(classes) else {}),
    }
    return labelled(
        study,
        analysis,
        {name: ("strategy", values) for name, values in variables.items()},
        {"strategy": names, "outcome": list(outcomes)},
        preferred=str(names[preferred(cost, effect, threshold)]),
    )

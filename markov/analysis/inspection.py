"""A strategy's trace and transition tensor, for those who want to see for themselves."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from markov.analysis.loading import Source, as_study
from markov.analysis.simulation import build
from markov.engine import labelled
from markov.engine.errors import refuse, suggest
from markov.engine.model import Model


def trace(study: Source, strategy: str, *, folded: bool = True, subgroup: str | None = None) -> xr.DataArray:
    """The share of the cohort in each state at each age (age × state), with no within-cycle correction.

    `folded` adds tunnels, risk classes and programme memory up into health states.
    """
    model, provenance = _model(study, strategy, subgroup)
    return labelled.trace(model, -1, folded=folded).assign_attrs(provenance)


def transitions(
    study: Source,
    strategy: str,
    *,
    ages: Sequence[float] | None = None,
    folded: bool = True,
    subgroup: str | None = None,
) -> xr.DataArray:
    """The chance of each move (age × from_state × to_state). Stepping it gives the trace.

    `folded` gives health states, weighted by occupancy. A screening model's full tensor needs `ages`.
    """
    model, provenance = _model(study, strategy, subgroup)
    return labelled.transitions(model, -1, ages=ages, folded=folded).assign_attrs(provenance)


def _model(source: Source, strategy: str, subgroup: str | None) -> tuple[Model, dict[str, str]]:
    study = as_study(source)
    subgroups = {row["name"]: each for row, each in study.subgroups()}
    if (subgroups or subgroup) and subgroup not in subgroups:
        raise refuse("subgroup", "Name one of the study's subgroups.", suggest(subgroup or "", subgroups))
    chosen = replace(subgroups.get(subgroup, study), chosen=(strategy,))
    return build(chosen), {**study.provenance(), "strategy": chosen.strategies[-1].name}

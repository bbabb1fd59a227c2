"""The trace and the transition tensor of one strategy, as labelled arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from markov.engine import limits
from markov.engine.errors import refuse
from markov.engine.lanes import LANES
from markov.engine.lookup import Floats
from markov.engine.model import Model
from markov.engine.runner import Runner
from markov.engine.wiring import Circuit


def _alone(model: Model, strategy: int, folded: bool) -> tuple[Runner, list[str]]:
    model = replace(model, strategies=(model.strategies[strategy],), outcomes=())
    names = model.health_states if folded else [state.name for state in model.states]
    return Runner(model, trace="health states" if folded else "states"), names


def trace(model: Model, strategy: int, *, folded: bool = True) -> xr.DataArray:
    """The share of the cohort in each state at each age, with no within-cycle correction."""
    runner, names = _alone(model, strategy, folded)
    coordinates = {"age": model.timeline.ages, "state": names}
    return xr.DataArray(runner.run().trace[0, :, :, 0], coordinates, ("age", "state"), name="trace")


def step_matrices(circuit: Circuit, column: Floats, strategy: int, cycle: int) -> Iterator[tuple[int, Any]]:
    """Each step of a cycle with its sparse matrix, from one draw's column of the coefficient table."""
    from scipy import sparse

    wiring, size = circuit.wiring, len(circuit.model.states) + 1
    programme = circuit.plans[strategy, cycle]
    for step in wiring.steps[wiring.step_first[programme] : wiring.step_first[programme + 1]]:
        layout = circuit.steps[step].layout
        rows = wiring.flows[wiring.flow_first[step, 0] : wiring.flow_first[step, -1], 1]
        values = column[np.where(rows < wiring.constants, rows, rows + cycle * wiring.varying)]
        stays = np.full(size, float(layout.step.kind != "condition"))
        stays[layout.sources] = 0
        moves = sparse.csr_array((values, (layout.sources, layout.targets)), shape=(size, size))
        yield step, moves + sparse.diags_array(stays)


def transitions(
    model: Model, strategy: int, *, ages: Sequence[float] | None = None, folded: bool = True
) -> xr.DataArray:
    """The chance of each move in the cycle that starts at each age.

    Folded, the members of a health state are weighted by their occupancy, or equally while it is empty.
    """
    from scipy import sparse

    every = model.timeline.ages[:-1]
    cycles = list(range(len(every)))
    if ages is not None:
        if missing := [age for age in ages if not np.isclose(every, age).any()]:
            raise refuse(
                "ages", f"No cycle starts at age {missing[0]:g}.", f"Use {every[0]:g} to {every[-1]:g}."
            )
        cycles = [int(np.abs(every - age).argmin()) for age in ages]
    runner, names = _alone(model, strategy, folded=False)
    group = np.arange(len(names))
    if folded:
        names = model.health_states
        group = np.array([names.index(state.health_state) for state in model.states])
    if len(cycles) * len(names) ** 2 > limits.RESULT_VALUES:
        raise refuse(
            "ages", f"{len(names):,} states at {len(cycles)} ages are too many to hold.", "Name fewer ages."
        )
    occupancy = runner.run().trace[0, :, :, 0]
    column = np.nan_to_num(runner.coefficients.new_table(LANES)[:, 0])  # NaN only where nobody can be
    members = sparse.csr_array(
        (np.ones(len(group)), (np.arange(len(group)), group)), (len(group) + 1, len(names))
    )
    tensor = np.empty((len(cycles), len(names), len(names)))
    for at, cycle in enumerate(cycles):
        weights = np.where(np.bincount(group, occupancy[cycle])[group] > 0, occupancy[cycle], 1.0)
        weights = np.append(weights / np.bincount(group, weights)[group], 0)
        moved = members.T @ sparse.diags_array(weights)
        for _, matrix in step_matrices(runner.circuit, column, 0, model.timeline.run_in + cycle):
            moved = moved @ matrix
        tensor[at] = (moved @ members).toarray()
    coordinates = {"age": every[cycles], "from_state": names, "to_state": names}
    return xr.DataArray(tensor, coordinates, tuple(coordinates), name="transitions")

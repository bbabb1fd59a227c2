"""A cohort model in plain matrices. Read this first: `compiled/` gives the same figures, fast.

The cohort is a row vector m of shares over states. A cycle is a few steps, such as screening, progression
and death. Each is a matrix S of the chances of moving from one state to another, which may change with age:

    m(age + 1 cycle) = m(age) @ P(age),   where P(age) = S1(age) @ S2(age) @ ...

P is the transition tensor, age × from_state × to_state, and m at every age is the trace. Outcomes are earned
by making a move or by spending time in a state. `markov check` holds the compiled kernel to this page.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from markov.arrays import Floats
from markov.engine.matrices import Matrices
from markov.engine.model import Model


def follow(model: Model, strategy: int) -> tuple[Floats, Floats]:
    """The trace (age × state), and each outcome's total for one person."""
    plan, matrices = model.strategies[strategy], Matrices(model, strategy)
    outside = np.append(np.zeros(len(model.states)), 1)
    totals = matrices.earned(outside, plan.start, 0)
    cohort = outside @ matrices.transitions(plan.start, 0)
    rows = [cohort]
    for cycle, steps in enumerate(plan.cycles):
        totals += matrices.earned(cohort, plan.count, cycle)
        for step in steps:
            totals += matrices.earned(cohort, step, cycle)
            cohort = cohort @ matrices.transitions(step, cycle)
            if step.kind == "condition":  # only some go on, and they become the whole cohort
                cohort /= cohort.sum()
        totals += matrices.earned(cohort, plan.count, cycle, at_end=True)
        rows.append(cohort)
    return np.array(rows)[model.timeline.run_in :, :-1], totals


def trace(model: Model, strategy: int, *, folded: bool = True) -> xr.DataArray:
    """The share of the cohort in each state at each age, with no within-cycle correction."""
    names, membership = _folding(model, folded)
    shares = follow(model, strategy)[0] @ membership[:-1]
    return xr.DataArray(shares, {"age": model.timeline.ages, "state": names}, ("age", "state"), name="trace")


def transitions(
    model: Model, strategy: int, *, cycles: Sequence[int] | None = None, folded: bool = True
) -> xr.DataArray:
    """P, for these cycles. The members of a health state count by occupancy, or equally while it is empty."""
    line, matrices = model.timeline, Matrices(model, strategy)
    cycles = list(range(line.cycles) if cycles is None else cycles)
    (names, membership), occupancy = _folding(model, folded), follow(model, strategy)[0]
    tensor = np.empty((len(cycles), len(names), len(names)))
    for at, cycle in enumerate(cycles):
        shares = np.append(occupancy[cycle], 0)
        weights = np.where(membership @ (shares @ membership) > 0, shares, 1)
        product = membership.T @ sparse.diags_array(weights)
        for step in model.strategies[strategy].cycles[line.run_in + cycle]:
            product = product @ matrices.transitions(step, line.run_in + cycle)
        tensor[at] = (product @ membership).toarray() / (weights @ membership)[:, None]
    coordinates = {"age": line.ages[cycles], "from_state": names, "to_state": names}
    return xr.DataArray(tensor, coordinates, tuple(coordinates), name="transitions")


def _folding(model: Model, folded: bool) -> tuple[list[str], Any]:
    """The states to show, and a matrix that says which of them each of the model's states belongs to."""
    names = model.health_states if folded else [state.name for state in model.states]
    count, shown_as = len(model.states), model.folding if folded else range(len(names))
    return names, sparse.csr_array((np.ones(count), (range(count), shown_as)), (count + 1, len(names)))

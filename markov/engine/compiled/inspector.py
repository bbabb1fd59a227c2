"""Finds out whether anyone meets a value that cannot be, and if so names its cell, strategy, age and draw.

A formula may have no value where nobody is: in a tunnel's tenth year during the second cycle, or in a ratio
of survival once all have died. So the cohort is followed, for only those draws that hold such a value.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from markov.arrays import Floats, Mask
from markov.engine.compiled.sharing import after
from markov.engine.compiled.wiring import TOLERANCE, Coefficient, WiredModel
from markov.engine.timeline import CLOCK, START_SHARE
from markov.errors import Place, Problem, shown
from markov.formulas.tree import explain, walk

_BLAME = {"input": 0, "probability": 1, "reward": 1, "rest": 2, "sum": 2, "weight": 2}  # the lowest is named
_NOBODY = 1e-12  # of the cohort
_WORDS = {"input": "The value", "probability": "The probability", "reward": "The amount"}


class Use(NamedTuple):
    """Where a step needs a coefficient: what an error about it must name."""

    coefficient: Coefficient
    role: str  # input, probability, rest, sum, reward or weight
    source: int | None
    place: Place
    fault: tuple[str, str] | None = None


class _Uses(NamedTuple):
    """Those of one step, as arrays."""

    uses: list[Use]
    sources: Any  # -1 for an input of the whole step
    coefficients: Any
    is_reward: Mask
    bounds: Floats


class Inspector:
    def __init__(self, wired: WiredModel) -> None:
        self.wired, self._uses = wired, cache(self._list_uses)

    def inspect(
        self, table: Floats, wrong: Mask, variables: Mapping[str, Floats], label: Callable[[int], str]
    ) -> dict[int, list[Problem]]:
        """The problems of each impossible draw. `wrong` marks the rows that hold a value out of bounds."""
        rows = np.flatnonzero(wrong & self._needed)
        lowest, highest = self._bounds(rows)
        outside = ~((table[rows] >= lowest) & (table[rows] <= highest) & np.isfinite(table[rows]))
        draws = np.flatnonzero(outside.any(axis=0))
        problems = self._follow(table, wrong, draws, variables, label) if len(draws) else {}
        table[rows] = np.where(outside, 0, table[rows])  # the last few who meet one drop out
        return problems

    @cached_property
    def _needed(self) -> Mask:
        """The rows that someone could meet, whatever the probabilities."""
        wiring = self.wired.wiring
        needed = np.zeros(wiring.constants + self.wired.model.timeline.length * wiring.varying, dtype=bool)
        for _, _, _, met, rows in self._visits(None):
            needed[rows[met[:, 0]]] = True
        return needed

    def _bounds(self, rows: Any) -> tuple[Floats, Floats]:
        wiring = self.wired.wiring
        later = wiring.constants + (rows - wiring.constants) % max(wiring.varying, 1)
        bounds = np.array([coefficient[1:] for coefficient in self.wired.coefficients], dtype=float)
        bounds = bounds[np.where(rows < wiring.constants, rows, later)]
        return bounds[:, :1] - TOLERANCE, bounds[:, 1:] + TOLERANCE

    def _row(self, index: Any, cycle: int) -> Any:
        wiring = self.wired.wiring
        return np.where(index < wiring.constants, index, index + cycle * wiring.varying)

    def _visits(self, table: Floats | None) -> Iterator[tuple[int, int, _Uses, Mask, Any]]:
        """Strategy, cycle, a step's uses, whether anyone meets each (use × draw), and their rows.

        Without a table, every flow counts as taken.
        """
        wired, sequences, wiring = self.wired, list(self.wired.sequences), self.wired.wiring
        cycles, following = wired.model.timeline.length, dict[object, Mask]()
        for strategy, plan in enumerate(wired.plans):
            cohort: Floats = np.zeros((len(wired.model.states) + 1, 1 if table is None else table.shape[1]))
            cohort[-1] = 1
            for cycle, sequence in enumerate(plan):
                key = (cycle, sequence, hash(cohort.tobytes()))
                if key in following:
                    cohort = following[key].astype(float)
                    continue
                for step in sequences[sequence]:
                    uses, layout = self._uses(step), wired.steps[step].layout
                    present = cohort > _NOBODY
                    met = np.where(
                        uses.sources[:, None] < 0, present[layout.sources].any(axis=0), present[uses.sources]
                    )
                    for when in (cycle - 1, cycle) if layout.step.kind == "count" else (cycle,):
                        if 0 <= when < cycles:
                            counted = met & ~(uses.is_reward[:, None] & (when < wiring.run_in))
                            yield strategy, when, uses, counted, self._row(uses.coefficients, when)
                    if table is None:
                        cohort = after(layout, present[:, 0])[:, None].astype(np.float64)
                    elif layout.step.kind != "count":
                        cohort = self._moved(cohort, step, cycle, table)
                if table is None:
                    following[key] = cohort > 0

    def _moved(self, cohort: Floats, step: int, cycle: int, table: Floats) -> Floats:
        wiring, layout = self.wired.wiring, self.wired.steps[step].layout
        rows = self._row(
            wiring.flows["chance"][wiring.flow_first[step, 0] : wiring.flow_first[step, -1]], cycle
        )
        moved = cohort * (layout.step.kind != "condition")
        moved[layout.sources] = 0
        np.add.at(moved, layout.targets, cohort[layout.sources] * np.nan_to_num(table[rows]).clip(0, 1))
        return np.asarray(moved / np.maximum(moved.sum(axis=0), 1e-300))

    def _follow(
        self,
        table: Floats,
        wrong: Mask,
        draws: Any,
        variables: Mapping[str, Floats],
        label: Callable[[int], str],
    ) -> dict[int, list[Problem]]:
        """A problem for each cell at fault. Where an input is at fault, what follows from it is left out."""
        faults: dict[int, dict[Place, tuple[Use, Problem]]] = {}
        table, last = table[:, draws], 0
        for strategy, cycle, uses, met, rows in self._visits(table):
            if strategy > last and len(faults) == len(draws):
                break
            last, suspects = strategy, np.flatnonzero(wrong[rows])
            values, bounds = table[rows[suspects]], uses.bounds[suspects]
            sound = (
                (values >= bounds[:, :1] - TOLERANCE)
                & (values <= bounds[:, 1:] + TOLERANCE)
                & np.isfinite(values)
            )
            for at, column in np.argwhere(met[suspects] & ~sound):
                use, draw = uses.uses[suspects[at]], int(draws[column])
                if use.place not in faults.setdefault(draw, {}):
                    there = {
                        key: (value[cycle, 0] if value.ndim > 1 else value[draw]).item()
                        for key, value in variables.items()
                    }
                    where = self._where(strategy, use, there, label(draw))
                    problem = _problem(
                        use, float(values[at, column]), there, where, self.wired.model.timeline.cycle_length
                    )
                    varied = not use.coefficient.formula.names <= {*CLOCK, START_SHARE}
                    faults[draw][use.place] = use, replace(problem, of_a_draw=varied)
        problems = {}
        for draw, by_place in sorted(faults.items()):
            first = min(_BLAME[use.role] for use, _ in by_place.values())
            problems[draw] = [problem for use, problem in by_place.values() if _BLAME[use.role] == first]
        return problems

    def _list_uses(self, step: int) -> _Uses:
        bound, index = self.wired.steps[step], self.wired.coefficients
        layout, uses = bound.layout, []
        for limit in layout.step.limits:
            uses.append(
                Use(
                    Coefficient(bound.bind(limit.value), limit.lowest, limit.highest),
                    "input",
                    None,
                    limit.place,
                    limit.fault,
                )
            )
        for flow, at in zip(layout.flows, layout.formula_index, strict=True):
            role = "rest" if (flow.source, flow.target) in layout.rests else "probability"
            uses.append(Use(Coefficient(bound.probabilities[at], 0, 1), role, flow.source, flow.place))
        for source, (added, flow) in layout.sums.items():
            uses.append(Use(Coefficient(bound.bind(added), 1, 1), "sum", source, flow.place))
        for flow, counter in zip(layout.flows, layout.reward_index, strict=True):
            for _, amount, weight, _ in bound.payoffs[counter] if counter >= 0 else ():
                terms = set(walk([amount]))
                places = [reward.place for reward in flow.rewards if bound.bind(reward.amount) in terms]
                uses.append(Use(Coefficient(amount), "reward", flow.source, (*places, flow.place)[0]))
                uses.append(Use(Coefficient(weight), "weight", flow.source, flow.place))
        return _Uses(
            uses,
            np.array([-1 if use.source is None else use.source for use in uses], dtype=int),
            np.array([index[use.coefficient] for use in uses], dtype=int),
            np.array([use.role in ("reward", "weight") for use in uses], dtype=bool),
            np.array([use.coefficient[1:] for use in uses], dtype=float).reshape(-1, 2),
        )

    def _where(self, strategy: int, use: Use, variables: Mapping[str, float], draw: str) -> str:
        model = self.wired.model
        parts = [f"strategy '{model.strategies[strategy].name}'", draw, f"age {variables['age']:g}"]
        if use.source is not None:
            inside = use.source < len(model.states)
            parts.append(f"state '{model.states[use.source].name}'" if inside else "at the start")
        names = sorted(use.coefficient.formula.names - {*CLOCK, START_SHARE})
        sampled = ", ".join(f"{key} = {shown(variables[key])}" for key in names[:12])
        return ", ".join(filter(None, parts)) + (f"; {sampled}" if sampled else "")


def _problem(use: Use, value: float, variables: Mapping[str, float], where: str, length: float) -> Problem:
    formula, lowest, highest = use.coefficient
    if not np.isfinite(value):
        subject = "The discount factor or cycle weight" if use.role == "weight" else "The formula"
        return Problem(use.place, f"{subject} has no value ({where}): {explain(formula, variables)}")
    if use.fault:
        figures = {"value": value, "end": variables["time"] + length}
        cause = re.sub(
            r"\{(value|end):(.*?)\}", lambda field: format(figures[field[1]], field[2]), use.fault[0]
        )
        return Problem(use.place, f"{cause} ({where}).", use.fault[1])
    if use.role == "rest":
        cause = f"The other probabilities add up to {1 - value:.10g}, which leaves {value:.6g} for the rest"
        return Problem(use.place, f"{cause} ({where}).", "Lower them, or narrow their distributions.")
    if use.role == "sum":
        cause = f"The probabilities add up to {value:.10g}, not 1 ({where})."
        return Problem(use.place, cause, "Correct them, or write 'rest' for one.")
    span = f"from {lowest:g} to {highest:g}" if np.isfinite(highest) else f"{lowest:g} or more"
    return Problem(use.place, f"{_WORDS[use.role]} is {value:.6g} ({where}).", f"It must be {span}.")

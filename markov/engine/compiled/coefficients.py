"""Evaluates each distinct formula once into the kernel's table, and refuses values that cannot be."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markov import limits
from markov.arrays import Floats, Mask
from markov.engine.compiled.kernel import out_of_bounds
from markov.engine.compiled.sharing import after
from markov.engine.compiled.wiring import TOLERANCE, Coefficient, WiredModel
from markov.errors import InputError, Place, Problem, refuse, shown
from markov.formulas.tree import Expr, compute, explain, walk

_LARGEST = float(np.finfo(float).max)
_WORDS = {"input": "The value", "probability": "The probability", "reward": "The amount"}


class Use(NamedTuple):
    """Where a step needs a coefficient: what an error about it must name."""

    coefficient: Coefficient
    role: str  # input, probability, rest, sum, reward or weight
    source: int | None
    place: Place


def aligned(rows: int, width: int) -> Floats:
    """An array of zeros that starts on a cache line."""
    buffer = np.zeros(rows * width + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + rows * width].reshape(rows, width)


class Coefficients:
    """The table has a column a draw, and a row for each constant, then for each cycle and varying one."""

    def __init__(self, wired: WiredModel) -> None:
        self.wired, wiring = wired, wired.wiring
        self.cycles = wired.model.timeline.length
        self.rows = wiring.constants + self.cycles * wiring.varying
        if self.rows > limits.COEFFICIENTS:
            raise refuse(
                "Settings",
                f"The model needs {self.rows:,} probabilities and amounts; "
                f"the limit is {limits.COEFFICIENTS:,}.",
                "Use longer cycles, a shorter horizon or shallower tunnels.",
            )
        self._clock = {key: value[:, None] for key, value in wired.model.timeline.variables().items()}
        self._indices: dict[Expr, list[int]] = {}
        for coefficient, index in wired.coefficients.items():
            self._indices.setdefault(coefficient.formula, []).append(index)
        bounds = np.array([coefficient[1:] for coefficient in wired.coefficients]) + np.array(
            [-TOLERANCE, TOLERANCE]
        )
        bounds = np.concatenate(
            [bounds[: wiring.constants], np.tile(bounds[wiring.constants :], (self.cycles, 1))]
        )
        self._bounds = np.clip(bounds, -_LARGEST, _LARGEST)

        nodes = walk(self._indices)
        self._fixed: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.names <= self._clock.keys():
                    self._fixed[node] = compute(node, self._fixed, self._clock)
        self._sampled = [node for node in nodes if node not in self._fixed]
        last_use = {node: node for node in self._sampled}
        last_use |= {argument: node for node in self._sampled for argument in node.arguments}
        self._spent: dict[Expr, list[Expr]] = {}
        for argument, node in last_use.items():
            self._spent.setdefault(node, []).append(argument)

    def view(self, table: Floats, index: int) -> Floats:
        """One coefficient, as cycles (or one row) × draws."""
        wiring = self.wired.wiring
        return table[index : index + 1] if index < wiring.constants else table[index :: wiring.varying]

    def new_table(self, width: int) -> Floats:
        """A table with everything in it that is the same for all draws."""
        table = aligned(self.rows, width)
        self._write_fixed(table)
        return table

    def _write_fixed(self, table: Floats) -> None:
        for formula, indices in self._indices.items():
            for index in indices if formula in self._fixed else ():
                self.view(table, index)[:] = self._fixed[formula]

    @cached_property
    def always_zero(self) -> Mask:
        """By row of the table."""
        table = np.ones((self.rows, 1))
        self._write_fixed(table)
        return np.asarray(table[:, 0] == 0)

    def fill(self, table: Floats, draws: Mapping[str, Floats], label: Callable[[int], str]) -> None:
        """Writes and checks the rest. `draws` has a value for each column of the table."""
        known, variables = dict(self._fixed), {**self._clock, **draws}
        with np.errstate(all="ignore"):
            for node in self._sampled:
                known[node] = compute(node, known, variables)
                for index in self._indices.get(node, ()):
                    self.view(table, index)[:] = known[node]
                for spent in self._spent.get(node, ()):
                    del known[spent]
        wrong = np.empty(self.rows, dtype=np.int32)
        if out_of_bounds(table, self._bounds, wrong) and (self._needed & (wrong >= 0)).any():
            raise InputError(self._problems(wrong, table, draws, label))

    def _row(self, index: Any, cycle: int) -> Any:
        wiring = self.wired.wiring
        return np.where(index < wiring.constants, index, index + cycle * wiring.varying)

    def _visits(self) -> Iterator[tuple[int, int, list[Use], Any]]:
        """Strategy, cycle, and the uses and rows of the coefficients that someone can meet there."""
        wired, sequences = self.wired, list(self.wired.sequences)
        states, run_in = len(wired.model.states) + 1, wired.wiring.run_in
        catalogue = [self._uses(step) for step in range(len(wired.steps))]
        outside = np.arange(states) == states - 1
        following: dict[tuple[int, int, bytes], Mask] = {}
        for strategy, plan in enumerate(wired.plans):
            occupied = outside
            for cycle, sequence in enumerate(plan):
                key = (cycle, sequence, np.packbits(occupied).tobytes())
                for step in sequences[sequence] if key not in following else ():
                    uses, sources, indices, rewards = catalogue[step]
                    layout = wired.steps[step].layout
                    met = np.where(sources < 0, occupied[layout.sources].any(), occupied[sources])
                    for when in (cycle - 1, cycle) if layout.step.kind == "count" else (cycle,):
                        chosen = met & ~rewards if when < run_in else met
                        if 0 <= when < self.cycles:
                            yield strategy, when, uses[chosen], self._row(indices[chosen], when)
                    occupied = after(layout, occupied)
                occupied = following.setdefault(key, occupied)

    def _uses(self, step: int) -> tuple[Any, Any, Any, Any]:
        bound, index = self.wired.steps[step], self.wired.coefficients
        layout, uses = bound.layout, []
        for limit in layout.step.limits:
            uses.append(
                Use(Coefficient(bound.bind(limit.value), 0, limit.highest), "input", None, limit.place)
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
        return (
            np.fromiter(uses, dtype=object, count=len(uses)),
            np.array([-1 if use.source is None else use.source for use in uses], dtype=int),
            np.array([index[use.coefficient] for use in uses], dtype=int),
            np.array([use.role in ("reward", "weight") for use in uses], dtype=bool),
        )

    @cached_property
    def _needed(self) -> Mask:
        """The rows that someone can meet. A tunnel's tenth year may be undefined in the second cycle."""
        needed = np.zeros(self.rows, dtype=bool)
        for _, _, _, rows in self._visits():
            needed[rows] = True
        return needed

    def _problems(
        self, wrong: Any, table: Floats, draws: Mapping[str, Floats], label: Callable[[int], str]
    ) -> list[Problem]:
        """A problem for each cell at fault. Where an input is at fault, what follows from it is left out."""
        by_place: dict[object, tuple[Use, Problem]] = {}
        for strategy, cycle, uses, rows in self._visits():
            for at in np.flatnonzero(wrong[rows] >= 0):
                use, draw = uses[at], int(wrong[rows[at]])
                if use.place not in by_place:
                    variables = {key: float(value[cycle, 0]) for key, value in self._clock.items()}
                    variables |= {key: value[draw].item() for key, value in draws.items()}
                    where = self._where(strategy, use, variables, label(draw))
                    by_place[use.place] = use, _problem(use, float(table[rows[at], draw]), variables, where)
        for roles in (("input",), ("probability", "reward"), ("rest", "sum", "weight")):
            if problems := [problem for use, problem in by_place.values() if use.role in roles]:
                break
        return problems

    def _where(self, strategy: int, use: Use, variables: Mapping[str, float], draw: str) -> str:
        model = self.wired.model
        parts = [f"strategy '{model.strategies[strategy].name}'", draw, f"age {variables['age']:g}"]
        if use.source is not None:
            inside = use.source < len(model.states)
            parts.append(f"state '{model.states[use.source].name}'" if inside else "at the start")
        names = sorted(use.coefficient.formula.names - self._clock.keys())
        sampled = ", ".join(f"{key} = {shown(variables[key])}" for key in names[:12])
        return ", ".join(filter(None, parts)) + (f"; {sampled}" if sampled else "")


def _problem(use: Use, value: float, variables: Mapping[str, float], where: str) -> Problem:
    formula, lowest, highest = use.coefficient
    if not np.isfinite(value):
        subject = "The discount factor or cycle weight" if use.role == "weight" else "The formula"
        return Problem(use.place, f"{subject} has no value ({where}): {explain(formula, variables)}")
    if use.role == "rest":
        cause = f"The other probabilities add up to {1 - value:.10g}, which leaves {value:.6g} for the rest"
        return Problem(use.place, f"{cause} ({where}).", "Lower them, or narrow their distributions.")
    if use.role == "sum":
        cause = f"The probabilities add up to {value:.10g}, not 1 ({where})."
        return Problem(use.place, cause, "Correct them, or write 'rest' for one.")
    span = f"from {lowest:g} to {highest:g}" if np.isfinite(highest) else f"{lowest:g} or more"
    return Problem(use.place, f"{_WORDS[use.role]} is {value:.6g} ({where}).", f"It must be {span}.")

"""Runs a model for a batch of draws: in chunks, across threads, with memory that does not grow."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from markov import limits
from markov.arrays import Floats, draw_count, integers
from markov.engine.compiled import kernel
from markov.engine.compiled.coefficients import Coefficients, aligned
from markov.engine.compiled.lanes import LANES
from markov.engine.compiled.sharing import nothing_shared, routes, shared_part
from markov.engine.compiled.tape import OVERFLOWED, UNIT, USED, WORDS, Tape, Words
from markov.engine.compiled.wiring import WiredModel
from markov.engine.model import Model
from markov.errors import InputError, Problem, option, refuse

_TABLE_BYTES = 64_000_000
_WIDE_BYTES = 300_000_000  # a model that would need more for a block of draws takes them one at a time
_KEPT, _PASSING = 24_000_000, 262_144  # instructions on a tape, of 12 bytes each
_WIDEST = 17  # blocks of lanes in a chunk
_ROUTE = 2_000  # strategies in one call of the kernel, which Ctrl-C cannot interrupt


def thread_count() -> int:
    """MARKOV_THREADS, or else the processors that this process may use, up to 8."""
    given = os.environ.get("MARKOV_THREADS", "").strip()
    if given and not (given.isdecimal() and int(given) > 0):
        raise refuse("MARKOV_THREADS", f"'{given}' is not a number of threads.", "Use 1 or more.")
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(given) if given else min(usable or 1, 8)


@dataclass(frozen=True)
class Results:
    """For one person. Without `by_cycle`, all cycles are summed into one."""

    totals: Floats  # strategy × cycle × channel × draw
    trace: Floats  # strategy × row × state × draw; empty unless asked for


class Runner:
    """A model that is ready for the kernel. `trace` is "", "health states" or "states"."""

    def __init__(
        self,
        model: Model,
        *,
        by_cycle: bool = False,
        by_category: bool = False,
        trace: str = "",
        backward: bool | None = None,
    ) -> None:
        self.wired = wired = WiredModel(model, by_category=by_category)
        self.coefficients = Coefficients(wired)
        self._share = not (by_cycle or trace)
        self._periods = model.timeline.cycles if by_cycle else 1
        if self._share and backward is not False:
            self.shared = shared_part(wired, always=bool(backward))
        else:
            self.shared = nothing_shared(wired)
        self.fold = integers([*(range(len(model.states)) if trace == "states" else model.folding), 0])
        self._traced = int(self.fold.max()) + 1 if trace else 0
        if not trace:  # nobody need be followed into a state that has no flow and no reward
            self.fold = integers(np.where(np.diff(wired.wiring.flow_first).any(axis=0), 0, -1))
        kept = (
            len(model.strategies)
            * (model.timeline.cycles + 1)
            * (self._traced + by_cycle * len(wired.channels))
        )
        if kept > limits.RESULT_VALUES:
            cause = f"The detail of this run has {kept:,} figures; the limit is {limits.RESULT_VALUES:,}."
            raise refuse(
                "Settings", cause, f"Write a .csv file, which has none, or use {option('strategy')}."
            )
        worth = model.timeline.cycles * len(self.shared.entries) * len(self.shared.channels)
        self._rows_needed = self.coefficients.rows + kept + worth
        # A tape too long to keep is not begun. It takes about four instructions for each of these.
        backward_moves = model.timeline.cycles * len(self.shared.sources) * len(self.shared.channels)
        self._may_keep = 4 * backward_moves < _KEPT
        self._tapes: dict[tuple[int, int], Words | None] = {}
        self._idle: list[_Workspace] = []
        self._routes: dict[int, list[kernel.Route]] = {}

    @property
    def channels(self) -> list[tuple[str, str]]:
        return list(self.wired.channels)

    def run(
        self,
        draws: Mapping[str, Floats] | None = None,
        *,
        label: Callable[[int], str] = lambda _: "",
        advance: Callable[[float], None] = lambda _: None,
        threads: int | None = None,
        chunk: int | None = None,
        impossible: dict[int, list[Problem]] | None = None,
    ) -> Results:
        """`draws` holds equally many values for each name left in the model's formulas.

        `label` names a draw in an error; `advance` is told the share of the work that each task finished.
        Given `impossible`, a draw that cannot be is noted there and gives NaN, in place of an error.
        """
        draws, threads = draws or {}, threads or thread_count()
        count = draw_count(draws)
        lanes = LANES if count > 2 and 8 * LANES * self._rows_needed < _WIDE_BYTES else 1
        widest = (
            -(-chunk // lanes)
            if chunk
            else min(_WIDEST, _TABLE_BYTES // (8 * lanes * self.coefficients.height))
        )
        # An odd number of blocks keeps the table's rows from all falling into the same sets of the cache.
        widest = max(1, min(widest, -(-count // (lanes * threads))))
        width = (widest if widest <= 2 else widest - 1 + widest % 2) * lanes
        starts = range(0, count, width)
        strategies = len(self.wired.plans)
        pieces = max(-(-strategies // _ROUTE), threads if len(starts) == 1 and strategies > 8 else 1)
        if pieces not in self._routes:
            self._routes[pieces] = routes(self.wired.plans, pieces, share=self._share)
        results = self._results(count)
        lock = threading.Lock()

        def task(start: int, piece: int) -> None:
            taken = np.minimum(np.arange(start, start + width), count - 1)  # spare lanes repeat the last draw
            size, route = min(width, count - start), self._routes[pieces][piece]
            with lock:
                workspace = self._idle.pop() if self._idle else None
            if workspace is None or (workspace.table.shape[1], workspace.lanes) != (width, lanes):
                workspace = _Workspace(self.coefficients.new_table(width), lanes)
            given = {key: np.asarray(values)[taken] for key, values in draws.items()}
            faults = self.coefficients.fill(workspace.table, given, lambda lane: label(int(taken[lane])))
            if faults and impossible is None:
                raise InputError(faults[min(faults)])
            part = self._results(size, len(route.plans))
            recorded = (pieces, piece)
            with lock:  # one task records a tape to keep; until it has, the others use short ones
                keep = self._may_keep and count > lanes and recorded not in self._tapes
                if keep:
                    self._tapes[recorded] = None
            capacity = _KEPT // pieces if keep else _PASSING
            tape = workspace.run(self, route, part, self._tapes.get(recorded), capacity)
            failed = [lane for lane in faults if lane < size]
            part.totals[..., failed] = 0
            if not np.isfinite(part.totals).all():
                strategy, *_, lane = np.argwhere(~np.isfinite(part.totals))[0]
                where = f"'{self.wired.model.strategies[route.result[strategy]].name}' {label(start + lane)}"
                cause = (
                    "The totals have no value: "
                    "an amount is too large, or nobody meets the conditions at the start."
                )
                raise refuse(f"Strategy {where}".strip(), cause, "Check its inputs.")
            part.totals[..., failed] = np.nan
            results.totals[route.result, ..., start : start + size] = part.totals
            results.trace[route.result, ..., start : start + size] = part.trace
            with lock:
                if keep:
                    self._tapes[recorded] = tape
                if impossible is not None:
                    impossible.update({start + lane: faults[lane] for lane in failed})
                self._idle.append(workspace)
                advance(size / count * len(route.plans) / strategies)

        tasks = [
            partial(task, start, piece) for start in starts for piece in range(len(self._routes[pieces]))
        ]
        _run_all(tasks, threads)
        return results

    def rest(self) -> None:
        """Gives back the memory that it keeps to make the next run quicker."""
        self._tapes, self._idle = {}, []

    def _results(self, draws: int, strategies: int | None = None) -> Results:
        strategies, rows = strategies or len(self.wired.plans), self.wired.model.timeline.cycles + 1
        return Results(
            np.empty((strategies, self._periods, len(self.wired.channels), draws)),
            np.empty((strategies, rows, self._traced, draws)),
        )


class _Workspace:
    """The memory that one thread works in."""

    def __init__(self, table: Floats, lanes: int) -> None:
        self.table, self.lanes = table, lanes
        self._rows, self._memory = kernel.Rows(*[0] * len(kernel.Rows._fields)), aligned(0, lanes)

    def run(
        self, runner: Runner, route: kernel.Route, out: Results, recorded: Words | None, capacity: int
    ) -> Words | None:
        """Replays what was recorded, or records up to `capacity` instructions. Returns them, if they fit."""
        wired, shared = runner.wired, runner.shared
        states, counters = len(wired.model.states) + 1, int(wired.wiring.counter_first[-1])
        slots, channels = int(route.checkpoint.max()) + 1, len(wired.channels)
        worth = (wired.model.timeline.cycles + 1) * len(shared.entries) * len(shared.channels)
        groups = int(wired.wiring.payoffs["group"].max(initial=0)) + 1
        table = self.table[: runner.coefficients.rows]
        sizes = [UNIT + len(table), 1, groups, counters, channels, worth, slots * (channels + states)]
        rows = kernel.Rows(*np.cumsum([*sizes, out.totals[..., 0].size, out.trace[..., 0].size]).tolist())
        if rows != self._rows:  # the rows of `worth` that are always 0 are never written
            self._rows, self._memory = rows, aligned(rows.mass + 2 * states, self.lanes)
        work = kernel.Scratch(
            integers(rows.mass + np.arange(states)),
            integers(rows.mass + states + np.arange(states)),
            np.zeros(states + counters, dtype=np.int64),
            np.zeros(states, dtype=np.int32),
            np.zeros(states, dtype=np.int32),
            np.zeros(counters, dtype=np.int32),
            np.zeros((slots, states + 1), dtype=np.int32),
            runner.fold,
            np.full(groups, -1, dtype=np.int32),
            np.append([False] * UNIT, runner.coefficients.always_zero),
            np.zeros(len(self._memory), dtype=bool),
        )
        instructions = np.empty(WORDS * capacity, dtype=np.uint32) if recorded is None else recorded
        tape = Tape(
            instructions, np.array([0 if recorded is None else len(recorded), 0], np.int64), self._memory
        )
        kernel.run(table, wired.wiring, route, shared, rows, work, tape, out.totals, out.trace)
        used = tape.cursor[USED]  # an empty tape would pass for one not yet recorded
        return instructions[:used] if used and not tape.cursor[OVERFLOWED] else None


def _run_all(tasks: Sequence[Callable[[], None]], threads: int) -> None:
    """Raises the error of the earliest task that has one. An error or Ctrl-C cancels those not begun."""
    if threads == 1 or len(tasks) == 1:
        for task in tasks:
            task()
        return
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(task) for task in tasks]:
            while True:
                try:
                    future.result(timeout=0.2)  # on Windows, only a wait with a timeout notices Ctrl-C
                    break
                except TimeoutError:
                    continue
    finally:
        pool.shutdown(cancel_futures=True)

"""The one kernel. It takes LANES draws at a time through every strategy, and allocates nothing.

Forward, it follows only the states that can be occupied, and resumes each strategy where its plan parts
from the one before. Backward, it values the states that no strategy changes; whoever enters one of them
is then credited with that value and followed no further.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from markov.engine.lanes import LANES, load, store, zeros
from markov.engine.lookup import Floats

Ints = NDArray[np.int32]
MOVE, CONDITION, COUNT = 0, 1, 2


class Wiring(NamedTuple):
    """A model as integers. Each `*_first` array holds offsets into the array after it."""

    kind: Ints  # of each step
    flow_first: Ints  # step × source state
    flows: Ints  # target, coefficient, counter or -1
    counter_first: Ints  # each step's range of counters
    booking_first: Ints  # by counter
    bookings: Ints  # channel, amount, weight, cycles back
    step_first: Ints  # by programme: the steps of one cycle
    steps: Ints
    constants: int  # coefficients that are the same in every cycle; they come first
    varying: int
    run_in: int


class Route(NamedTuple):
    """The strategies to run, sorted so that neighbours share their first cycles."""

    plans: Ints  # strategy × cycle: a programme
    resume: Ints  # the cycle at which each plan parts from the one before
    save: Ints  # strategy × cycle: the checkpoint to write before it, or -1
    checkpoint: Ints  # by cycle: the checkpoint to resume from
    result: Ints  # each plan's strategy in the model


class Shared(NamedTuple):
    """The states to value backward."""

    source_first: Ints  # by step
    sources: Ints
    entries: Ints  # those that people can enter
    entry: Ints  # by state: its position in `entries`, or -1
    channels: Ints  # those that are not always zero there


class Scratch(NamedTuple):
    mass: Floats  # two rows of lanes a state: the present one, and the one being written
    row: Ints  # by state: which of the two is the present one
    stamp: NDArray[np.int64]  # by state, then by counter: the last step that wrote it
    occupied: Ints
    arrived: Ints
    tally: Floats  # lanes by counter
    counted: Ints
    sums: Floats  # lanes by cycle (or once), by channel
    worth: Floats  # lanes by cycle, entry and shared channel
    saved_mass: Floats
    saved_sums: Floats
    saved_occupied: Ints  # checkpoint × states, and last their number


Function = TypeVar("Function", bound=Callable[..., Any])


def _inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True)(function))


def _separate(function: Function) -> Function:
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True)(function))


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, _nrt=False)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return cast(Function, numba.njit(nogil=True, _nrt=False)(function))


@_inline
def _coefficient(table: Floats, lane: int, wiring: Wiring, index: int, cycle: int) -> Any:
    row = index + cycle * wiring.varying if index >= wiring.constants else index
    return load(table, row * table.shape[1] + lane)


@_inline
def _add(array: Floats, row: int, value: Any) -> None:
    store(array, row * LANES, load(array, row * LANES) + value)


@_inline
def _copy(source: Floats, source_row: int, target: Floats, target_row: int, rows: int) -> None:
    for row in range(rows):
        store(target, (target_row + row) * LANES, load(source, (source_row + row) * LANES))


@_inline
def _booking(table: Floats, lane: int, wiring: Wiring, booking: int, cycle: int) -> Any:
    amount = _coefficient(table, lane, wiring, wiring.bookings[booking, 1], cycle)
    return amount * _coefficient(table, lane, wiring, wiring.bookings[booking, 2], cycle)


@_inline
def _tally(work: Scratch, counter: int, people: Any, tick: int, counted: int) -> int:
    if work.stamp[len(work.row) + counter] == tick:
        _add(work.tally, counter, people)
        return counted
    work.stamp[len(work.row) + counter] = tick
    work.counted[counted] = counter
    store(work.tally, counter * LANES, people)
    return counted + 1


@_inline
def _count(wiring: Wiring, work: Scratch, step: int, occupied: int, tick: int) -> int:
    """Adds up the people who earn each state reward."""
    counted, current, people = 0, -1, zeros()
    for position in range(occupied):
        state = work.occupied[position]
        flow = wiring.flow_first[step, state]
        if flow == wiring.flow_first[step, state + 1]:
            continue
        if wiring.flows[flow, 2] != current:
            if current >= 0:
                counted = _tally(work, current, people, tick, counted)
            current, people = wiring.flows[flow, 2], zeros()
        people = people + load(work.mass, work.row[state] * LANES)
    return _tally(work, current, people, tick, counted) if current >= 0 else counted


@_inline
def _move(
    table: Floats, lane: int, wiring: Wiring, work: Scratch, step: int, cycle: int, occupied: int, tick: int
) -> tuple[int, int]:
    """The hot loop. Returns how many states are occupied afterwards, and how many counters were used."""
    kept = arrived = counted = 0
    for position in range(occupied):
        state = work.occupied[position]
        first, last = wiring.flow_first[step, state], wiring.flow_first[step, state + 1]
        if first == last:
            work.occupied[kept] = state
            kept += 1
            continue
        people = load(work.mass, work.row[state] * LANES)
        for index in range(first, last):
            flow = np.uint64(index)  # unsigned, which spares numba's test for a negative index
            target = np.uint64(wiring.flows[flow, 0])
            moving = people * _coefficient(table, lane, wiring, wiring.flows[flow, 1], cycle)
            if wiring.flows[flow, 2] >= 0:
                counted = _tally(work, wiring.flows[flow, 2], moving, tick, counted)
            if work.stamp[target] == tick:
                _add(work.mass, work.row[target] ^ 1, moving)
            else:
                work.stamp[target] = tick
                work.arrived[arrived] = target
                arrived += 1
                store(work.mass, (work.row[target] ^ 1) * LANES, moving)
    occupied = 0
    for position in range(0 if wiring.kind[step] == CONDITION else kept):
        state = work.occupied[position]
        if work.stamp[state] == tick:
            _add(work.mass, work.row[state] ^ 1, load(work.mass, work.row[state] * LANES))
        else:
            work.occupied[occupied] = state
            occupied += 1
    for position in range(arrived):
        work.row[work.arrived[position]] ^= 1
        work.occupied[occupied + position] = work.arrived[position]
    return occupied + arrived, counted


@_inline
def _renormalise(work: Scratch, occupied: int) -> None:
    everyone = zeros()
    for position in range(occupied):
        everyone = everyone + load(work.mass, work.row[work.occupied[position]] * LANES)
    for position in range(occupied):
        offset = work.row[work.occupied[position]] * LANES
        store(work.mass, offset, load(work.mass, offset) / everyone)


@_inline
def _hand_over(shared: Shared, work: Scratch, cycle: int, occupied: int) -> int:
    """Credits those in shared states with their value from the start of this cycle on, and drops them."""
    kept, channels = 0, len(shared.channels)
    for position in range(occupied):
        state = work.occupied[position]
        if shared.entry[state] < 0:
            work.occupied[kept] = state
            kept += 1
            continue
        people = load(work.mass, work.row[state] * LANES)
        first = (cycle * len(shared.entries) + shared.entry[state]) * channels
        for index in range(channels):
            _add(work.sums, shared.channels[index], people * load(work.worth, (first + index) * LANES))
    return kept


@_separate
def _backward(table: Floats, lane: int, wiring: Wiring, plan: Ints, shared: Shared, work: Scratch) -> None:
    """Fills `work.worth`: what a person in each entry state has yet to earn, at the start of each cycle."""
    cycles, channels = len(plan) - 1, len(shared.channels)
    for index in range(channels):
        for state in range(len(work.row)):
            store(work.mass, work.row[state] * LANES, zeros())
        for cycle in range(cycles, wiring.run_in, -1):
            for position in range(wiring.step_first[plan[cycle] + 1], wiring.step_first[plan[cycle]], -1):
                step = wiring.steps[position - 1]
                for counter in range(wiring.counter_first[step], wiring.counter_first[step + 1]):
                    earned = zeros()
                    for booking in range(wiring.booking_first[counter], wiring.booking_first[counter + 1]):
                        when = cycle - wiring.bookings[booking, 3]
                        if wiring.bookings[booking, 0] == shared.channels[index] and when < cycles:
                            earned = earned + _booking(table, lane, wiring, booking, when)
                    store(work.tally, counter * LANES, earned)
                sources = shared.sources[shared.source_first[step] : shared.source_first[step + 1]]
                for state in sources:
                    value = zeros()
                    for each in range(wiring.flow_first[step, state], wiring.flow_first[step, state + 1]):
                        flow = np.uint64(each)
                        after = load(work.mass, work.row[np.uint64(wiring.flows[flow, 0])] * LANES)
                        if wiring.flows[flow, 2] >= 0:
                            after = after + load(work.tally, wiring.flows[flow, 2] * LANES)
                        value = value + after * _coefficient(
                            table, lane, wiring, wiring.flows[flow, 1], cycle
                        )
                    store(work.mass, (work.row[state] ^ 1) * LANES, value)
                for state in sources:
                    work.row[state] ^= 1
            for entry in range(len(shared.entries)):
                row = ((cycle - wiring.run_in) * len(shared.entries) + entry) * channels + index
                _copy(work.mass, work.row[shared.entries[entry]], work.worth, row, 1)


@_separate
def _forward(
    table: Floats,
    lane: int,
    wiring: Wiring,
    route: Route,
    shared: Shared,
    work: Scratch,
    fold: Ints,
    totals: Floats,
    trace: Floats,
) -> None:
    """Fills `totals` (strategy × cycle or 1 × channel × draw) and adds to `trace`, unless that is empty."""
    cycles, states = route.plans.shape[1] - 1, len(work.row)
    periods, channels, draws = totals.shape[1], totals.shape[2], totals.shape[3]
    work.stamp[:] = 0
    tick = 0
    for strategy in range(len(route.plans)):
        resume = route.resume[strategy]
        if resume == 0:
            occupied, work.occupied[0] = 1, states - 1
            store(work.mass, work.row[states - 1] * LANES, load(table, lane))  # the first coefficient is 1
            work.sums[:] = 0
        else:
            slot = route.checkpoint[resume]
            occupied = work.saved_occupied[slot, states]
            for position in range(occupied):
                state = work.occupied[position] = work.saved_occupied[slot, position]
                _copy(work.saved_mass, slot * states + position, work.mass, work.row[state], 1)
            _copy(work.saved_sums, slot * channels, work.sums, 0, channels)
        for cycle in range(resume, cycles + 1):
            slot = route.save[strategy, cycle]
            if slot >= 0:
                work.saved_occupied[slot, states] = occupied
                for position in range(occupied):
                    state = work.saved_occupied[slot, position] = work.occupied[position]
                    _copy(work.mass, work.row[state], work.saved_mass, slot * states + position, 1)
                _copy(work.sums, 0, work.saved_sums, slot * channels, channels)
            programme = route.plans[strategy, cycle]
            for index in range(wiring.step_first[programme], wiring.step_first[programme + 1]):
                step = wiring.steps[index]
                tick += 1
                if wiring.kind[step] == COUNT:
                    counted = _count(wiring, work, step, occupied, tick)
                    for position in range(occupied if trace.size else 0):
                        state = work.occupied[position]
                        row = (strategy * trace.shape[1] + cycle - wiring.run_in) * trace.shape[2] + fold[
                            state
                        ]
                        people = load(work.mass, work.row[state] * LANES)
                        store(trace, row * draws + lane, load(trace, row * draws + lane) + people)
                else:
                    occupied, counted = _move(table, lane, wiring, work, step, cycle, occupied, tick)
                    if wiring.kind[step] == CONDITION:
                        _renormalise(work, occupied)
                for position in range(counted):
                    counter = work.counted[position]
                    people = load(work.tally, counter * LANES)
                    for booking in range(wiring.booking_first[counter], wiring.booking_first[counter + 1]):
                        when = cycle - wiring.bookings[booking, 3]
                        if wiring.run_in <= when < cycles:
                            row = (
                                min(when - wiring.run_in, periods - 1) * channels
                                + wiring.bookings[booking, 0]
                            )
                            _add(work.sums, row, people * _booking(table, lane, wiring, booking, when))
            if len(shared.entries) and wiring.run_in <= cycle < cycles:
                occupied = _hand_over(shared, work, cycle + 1 - wiring.run_in, occupied)
        for row in range(periods * channels):
            store(totals, (strategy * periods * channels + row) * draws + lane, load(work.sums, row * LANES))


@_compiled
def run(
    table: Floats,
    draws: int,
    wiring: Wiring,
    route: Route,
    shared: Shared,
    work: Scratch,
    fold: Ints,
    totals: Floats,
    trace: Floats,
) -> None:
    """Runs the first `draws` columns of the coefficient table."""
    for lane in range(0, draws, LANES):
        _backward(table, lane, wiring, route.plans[0], shared, work)
        _forward(table, lane, wiring, route, shared, work, fold, totals, trace)


@_compiled
def out_of_bounds(table: Floats, bounds: Floats, wrong: Ints) -> bool:
    """Sets `wrong` to the first draw in each row that is NaN or out of bounds, or to -1."""
    found = False
    for row in range(len(table)):
        lowest, highest, inside = bounds[row, 0], bounds[row, 1], 0
        for draw in range(table.shape[1]):
            inside += (table[row, draw] >= lowest) & (table[row, draw] <= highest)
        wrong[row] = -1
        if inside < table.shape[1]:
            found, wrong[row] = True, 0
            while lowest <= table[row, wrong[row]] <= highest:
                wrong[row] += 1
    return found


def is_compiled() -> bool:
    """Whether the kernel is in memory or on disk, so that its next use will not wait for the compiler."""
    dispatcher: Any = run
    try:
        return bool(dispatcher.signatures or dispatcher._cache._cache_file._load_index())
    except AttributeError:  # nowhere to cache
        return False

"""The one kernel. It walks through every strategy and records the arithmetic on a tape.

Forward, it follows only the states that can be occupied, and resumes each strategy where its plan parts
from the one before. Backward, it values the states that no strategy changes; whoever enters one of them
is then credited with that value and followed no further.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markov.engine.lanes import LANES, load, store
from markov.engine.lookup import Floats
from markov.engine.tape import DIVIDE, NOTHING, UNIT, Ints, Tape, compiled, emit, execute, inline, separate

MOVE, CONDITION, COUNT = 0, 1, 2


class Wiring(NamedTuple):
    """A model as integers. Each `*_first` array holds offsets into the array after it."""

    kind: Ints  # of each step
    flow_first: Ints  # step × source state
    flows: Ints  # target, coefficient, counter or -1
    counter_first: Ints  # each step's range of counters
    booking_first: Ints  # by counter
    bookings: Ints  # channel, amount, weight, cycles back, and a group of those alike but for the amount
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


class Rows(NamedTuple):
    """Where each part of the tape's memory starts. The table comes before them."""

    spare: int
    group: int  # by group of bookings
    tally: int  # by counter
    sums: int  # by channel
    worth: int  # by cycle, entry and shared channel
    saved: int  # by checkpoint: the channels, then the occupied states
    totals: int  # by strategy, cycle (or once) and channel
    trace: int  # by strategy, row and folded state
    mass: int  # two a state, from an even row: the present one, and the one being written


class Scratch(NamedTuple):
    row: Ints  # by state: the present one of its two
    stamp: NDArray[np.int64]  # by state, then by counter: the last step that wrote it
    occupied: Ints
    arrived: Ints
    counted: Ints
    saved: Ints  # checkpoint × states, and last their number
    fold: Ints  # by state: its place in the trace, or 0 without one; -1 if nothing more comes of it
    pending: Ints  # by group: one of its bookings that waits to be weighted, or -1
    zero: NDArray[np.bool_]  # by row of the memory: whether it is a coefficient that is 0 in every draw


@inline
def _coefficient(wiring: Wiring, index: int, cycle: int) -> int:
    return UNIT + (index + cycle * wiring.varying if index >= wiring.constants else index)


@separate
def _book(
    tape: Tape,
    rows: Rows,
    wiring: Wiring,
    work: Scratch,
    counted: int,
    cycle: int,
    cycles: int,
    first: int,
    stride: int,
) -> None:
    """Adds the counters' rewards to the rows from `first`. Amounts with the same weight are summed first."""
    for position in range(counted):
        for booking in range(
            wiring.booking_first[work.counted[position]], wiring.booking_first[work.counted[position] + 1]
        ):
            when, group = cycle - wiring.bookings[booking, 3], wiring.bookings[booking, 4]
            if (
                wiring.run_in <= when < cycles
                and not work.zero[_coefficient(wiring, wiring.bookings[booking, 2], when)]
            ):
                base = NOTHING if work.pending[group] < 0 else rows.group + group
                amount = _coefficient(wiring, wiring.bookings[booking, 1], when)
                emit(tape, rows.group + group, base, rows.tally + work.counted[position], amount)
                work.pending[group] = booking
    for each in range(len(work.pending)):
        waiting = work.pending[each]
        if waiting >= 0:
            work.pending[each] = -1
            when = cycle - wiring.bookings[waiting, 3]
            row = first + (when - wiring.run_in) * stride + wiring.bookings[waiting, 0]
            emit(tape, row, row, rows.group + each, _coefficient(wiring, wiring.bookings[waiting, 2], when))


@inline
def _step(
    tape: Tape, rows: Rows, wiring: Wiring, work: Scratch, step: int, cycle: int, occupied: int, tick: int
) -> tuple[int, int]:
    """Returns how many states are occupied afterwards, and how many counters were used."""
    kind, states = wiring.kind[step], len(work.row)
    kept = arrived = counted = 0
    for position in range(occupied):
        state = work.occupied[position]
        first, last = wiring.flow_first[step, state], wiring.flow_first[step, state + 1]
        if kind == COUNT or (first == last and kind == MOVE):
            work.occupied[kept] = state
            kept += 1
        for index in range(first, last):
            flow = np.uint64(index)  # unsigned, which spares numba's test for a negative index
            target, counter = np.uint64(wiring.flows[flow, 0]), wiring.flows[flow, 2]
            chance = _coefficient(wiring, wiring.flows[flow, 1], cycle)
            if kind == MOVE and work.zero[np.uint64(chance)]:
                continue
            if counter >= 0:
                tally = base = rows.tally + counter
                if work.stamp[states + counter] != tick:
                    work.stamp[states + counter], work.counted[counted], base = tick, counter, NOTHING
                    counted += 1
                emit(tape, tally, base, work.row[state], chance)
            if kind == CONDITION or (kind == MOVE and work.fold[target] >= 0):
                row = base = work.row[target] ^ 1
                if work.stamp[target] != tick:
                    work.stamp[target], work.arrived[arrived], base = tick, target, NOTHING
                    arrived += 1
                emit(tape, row, base, work.row[state], chance)
    occupied = 0
    for position in range(kept):
        state = work.occupied[position]
        if work.stamp[state] == tick:
            emit(tape, work.row[state] ^ 1, work.row[state] ^ 1, work.row[state], UNIT)
        else:
            work.occupied[occupied] = state
            occupied += 1
    for position in range(arrived):
        work.row[work.arrived[position]] ^= 1
        work.occupied[occupied + position] = work.arrived[position]
    return occupied + arrived, counted


@separate
def _renormalise(tape: Tape, rows: Rows, work: Scratch, occupied: int) -> None:
    for position in range(occupied):
        emit(tape, rows.spare, rows.spare if position else NOTHING, work.row[work.occupied[position]], UNIT)
    for position in range(occupied):
        row = work.row[work.occupied[position]]
        emit(tape, row, DIVIDE, row, rows.spare)


@separate
def _hand_over(tape: Tape, rows: Rows, shared: Shared, work: Scratch, cycle: int, occupied: int) -> int:
    """Credits those in shared states with their value from the start of this cycle on, and drops them."""
    kept, channels = 0, len(shared.channels)
    for position in range(occupied):
        state = work.occupied[position]
        if shared.entry[state] < 0:
            work.occupied[kept] = state
            kept += 1
            continue
        worth = rows.worth + (cycle * len(shared.entries) + shared.entry[state]) * channels
        for index in range(channels):
            total = rows.sums + shared.channels[index]
            emit(tape, total, total, work.row[state], worth + index)
    return kept


@separate
def _backward(tape: Tape, rows: Rows, wiring: Wiring, plan: Ints, shared: Shared, work: Scratch) -> None:
    """Finds what a person in each entry state has yet to earn, at the start of each cycle.

    Here a stamp says whether a state or a counter is worth anything: in many channels, many are not.
    """
    cycles, channels, states = len(plan) - 1, len(shared.channels), len(work.row)
    for index in range(channels):
        work.stamp[:] = 0
        for cycle in range(cycles, wiring.run_in, -1):
            for position in range(wiring.step_first[plan[cycle] + 1], wiring.step_first[plan[cycle]], -1):
                step = wiring.steps[position - 1]
                sources = shared.sources[shared.source_first[step] : shared.source_first[step + 1]]
                for counter in range(wiring.counter_first[step], wiring.counter_first[step + 1]):
                    base = NOTHING
                    for booking in range(wiring.booking_first[counter], wiring.booking_first[counter + 1]):
                        when = cycle - wiring.bookings[booking, 3]
                        if wiring.bookings[booking, 0] == shared.channels[index] and when < cycles:
                            amount = _coefficient(wiring, wiring.bookings[booking, 1], when)
                            weight = _coefficient(wiring, wiring.bookings[booking, 2], when)
                            emit(tape, rows.tally + counter, base, amount, weight)
                            base = rows.tally + counter
                    work.stamp[states + counter] = base
                written = 0
                for state in sources:
                    row, base = work.row[state] ^ 1, NOTHING
                    for each in range(wiring.flow_first[step, state], wiring.flow_first[step, state + 1]):
                        flow = np.uint64(each)
                        target, counter = np.uint64(wiring.flows[flow, 0]), wiring.flows[flow, 2]
                        chance = _coefficient(wiring, wiring.flows[flow, 1], cycle)
                        earns = counter >= 0 and work.stamp[states + counter] != NOTHING
                        if wiring.kind[step] == COUNT and work.stamp[state]:  # it stays where it is
                            row = base = work.row[state]
                        elif work.stamp[target]:
                            emit(tape, row, base, work.row[target], chance)
                            base = row
                        if earns:
                            emit(tape, row, base, rows.tally + counter, chance)
                            base = row
                    work.arrived[written] = base
                    written += 1
                for at in range(written):
                    work.stamp[sources[at]] = work.arrived[at]
                    if work.arrived[at] != NOTHING:
                        work.row[sources[at]] = work.arrived[at]
            for entry in range(len(shared.entries)):
                if work.stamp[shared.entries[entry]]:
                    row = (
                        rows.worth
                        + ((cycle - wiring.run_in) * len(shared.entries) + entry) * channels
                        + index
                    )
                    emit(tape, row, NOTHING, work.row[shared.entries[entry]], UNIT)


@separate
def _checkpoint(tape: Tape, rows: Rows, work: Scratch, slot: int, channels: int, occupied: int) -> int:
    """Saves the sums and the cohort; or, given no states, restores them."""
    states, restore = len(work.row), occupied < 0
    first = rows.saved + slot * (channels + states)
    if restore:
        occupied = work.saved[slot, states]
    work.saved[slot, states] = occupied
    for position in range(channels + occupied):
        row = rows.sums + position
        if position >= channels:
            at = position - channels
            work.occupied[at] = work.saved[slot, at] = work.saved[slot, at] if restore else work.occupied[at]
            row = work.row[work.occupied[at]]
        emit(tape, row if restore else first + position, NOTHING, first + position if restore else row, UNIT)
    return occupied


@separate
def _forward(
    tape: Tape,
    rows: Rows,
    wiring: Wiring,
    route: Route,
    shared: Shared,
    work: Scratch,
    periods: int,
    channels: int,
    traced: int,
) -> None:
    cycles, states = route.plans.shape[1] - 1, len(work.row)
    work.stamp[:] = 0
    tick = 0
    for strategy in range(len(route.plans)):
        resume, totals = route.resume[strategy], rows.totals + strategy * periods * channels
        if resume == 0:
            occupied, work.occupied[0] = 1, states - 1
            emit(tape, work.row[states - 1], NOTHING, UNIT, UNIT)
            for channel in range(channels):
                emit(tape, rows.sums + channel, NOTHING, NOTHING, UNIT)
        else:
            occupied = _checkpoint(tape, rows, work, route.checkpoint[resume], channels, -1)
        for cycle in range(resume, cycles + 1):
            if route.save[strategy, cycle] >= 0:
                _checkpoint(tape, rows, work, route.save[strategy, cycle], channels, occupied)
            programme = route.plans[strategy, cycle]
            for index in range(wiring.step_first[programme], wiring.step_first[programme + 1]):
                step = wiring.steps[index]
                tick += 1
                occupied, counted = _step(tape, rows, wiring, work, step, cycle, occupied, tick)
                if wiring.kind[step] == CONDITION:
                    _renormalise(tape, rows, work, occupied)
                trace = (
                    rows.trace + (strategy * (cycles + 1 - wiring.run_in) + cycle - wiring.run_in) * traced
                )
                for position in range(occupied if traced and wiring.kind[step] == COUNT else 0):
                    row = trace + work.fold[work.occupied[position]]
                    emit(tape, row, row, work.row[work.occupied[position]], UNIT)
                first, stride = (totals, channels) if periods > 1 else (rows.sums, 0)
                if counted:
                    _book(tape, rows, wiring, work, counted, cycle, cycles, first, stride)
            if len(shared.entries) and wiring.run_in <= cycle < cycles:
                occupied = _hand_over(tape, rows, shared, work, cycle + 1 - wiring.run_in, occupied)
        for channel in range(channels if periods == 1 else 0):
            emit(tape, totals + channel, NOTHING, rows.sums + channel, UNIT)


@compiled
def run(
    table: Floats,
    wiring: Wiring,
    route: Route,
    shared: Shared,
    rows: Rows,
    work: Scratch,
    tape: Tape,
    totals: Floats,
    trace: Floats,
) -> None:
    """Fills `totals` (strategy × cycle or 1 × channel × draw) and `trace`, from the table's first columns.

    A tape that is whole is replayed, and never written to.
    """
    memory, draws = tape.memory, totals.shape[3]
    for lane in range(0, draws, LANES):
        for row in range(len(table)):
            store(memory, (UNIT + row) * LANES, load(table, row * table.shape[1] + lane))
        for row in range(rows.totals, rows.mass):
            store(memory, row * LANES, load(memory, NOTHING))
        if tape.cursor[0] == 0 or tape.cursor[1]:
            tape.cursor[:] = 0
            _backward(tape, rows, wiring, route.plans[0], shared, work)
            _forward(
                tape, rows, wiring, route, shared, work, totals.shape[1], totals.shape[2], trace.shape[2]
            )
        execute(tape.instructions, tape.cursor[0], memory)
        _unload(memory, rows.totals, totals, lane)
        _unload(memory, rows.trace, trace, lane)


@separate
def _unload(memory: Floats, first: int, out: Floats, lane: int) -> None:
    draws, flat = out.shape[3], out.flat
    for row in range(out.size // draws):
        for draw in range(lane, min(lane + LANES, draws)):
            flat[row * draws + draw] = memory[first + row, draw - lane]


@compiled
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

"""The one kernel. It walks through every strategy and records the arithmetic on a tape.

Forward, it follows only the states that can be occupied, and resumes each strategy where its plan parts
from the one before. Backward, it values the states that no strategy changes; whoever enters one of them
is then credited with that value and followed no further.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markov.arrays import Floats, Ints, Mask
from markov.engine.compiled.jit import compiled, inline, separate
from markov.engine.compiled.lanes import LANES, load, store
from markov.engine.compiled.tape import (
    ADD,
    DIVIDE,
    NOTHING,
    OVERFLOWED,
    SET,
    UNIT,
    USED,
    Tape,
    emit,
    execute,
    prune,
)

MOVE, CONDITION, COUNT = 0, 1, 2
FLOW = np.dtype([(field, np.int32) for field in ("target", "chance", "counter")])  # -1 for no counter
# `lag` is 1 for the end of the cycle before. A `group` is of those that differ only in their amount.
PAYOFF = np.dtype([(field, np.int32) for field in ("channel", "amount", "weight", "lag", "group")])


class Wiring(NamedTuple):
    """A model as integers. Each `*_first` array holds offsets into the array after it."""

    kind: Ints  # of each step
    flow_first: Ints  # step × source state
    flows: NDArray[Any]  # of FLOW
    counter_first: Ints  # each step's range of counters
    payoff_first: Ints  # by counter
    payoffs: NDArray[Any]  # of PAYOFF
    step_first: Ints  # by sequence: the steps of one cycle
    steps: Ints
    constants: int  # coefficients that are the same in every cycle; they come first
    varying: int
    run_in: int


class Route(NamedTuple):
    """The strategies to run, sorted so that neighbours share their first cycles."""

    plans: Ints  # strategy × cycle: a sequence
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
    group: int  # by group of payoffs
    tally: int  # by counter
    sums: int  # by channel
    worth: int  # by cycle, shared channel and entry
    saved: int  # by checkpoint: the channels, then the occupied states
    totals: int  # by strategy, cycle (or once) and channel
    trace: int  # by strategy, row and folded state
    mass: int  # by state, twice over: the present cohort, and the one being written


class Scratch(NamedTuple):
    row: Ints  # by state: the present one of its two
    spare: Ints  # by state: the other, which a step writes while it reads the first
    stamp: NDArray[np.int64]  # by state, then by counter: the last step that wrote it
    occupied: Ints
    arrived: Ints
    counted: Ints
    saved: Ints  # checkpoint × states, and last their number
    fold: Ints  # by state: its place in the trace, or 0 without one; -1 if nothing more comes of it
    pending: Ints  # by group: one of its payoffs that waits to be weighted, or -1
    zero: Mask  # by row of the memory: whether it is a coefficient that is 0 in every draw
    needed: Mask  # by row of the memory, for pruning the tape


@inline
def _coefficient(wiring: Wiring, index: int, cycle: int) -> int:
    return UNIT + (index + cycle * wiring.varying if index >= wiring.constants else index)


@inline
def _swap(work: Scratch, state: Any) -> None:
    work.row[state], work.spare[state] = work.spare[state], work.row[state]


@separate
def _pay(
    tape: Tape,
    rows: Rows,
    wiring: Wiring,
    work: Scratch,
    counted: int,
    cycle: int,
    cycles: int,
    into: tuple[int, int],
) -> None:
    """Adds up the counters' payoffs. `into` is the first row of totals, and the rows that a cycle takes."""
    first, stride = into
    for counter in work.counted[:counted]:
        for index in range(wiring.payoff_first[counter], wiring.payoff_first[counter + 1]):
            payoff = wiring.payoffs[index]
            when, subtotal = cycle - payoff.lag, rows.group + payoff.group
            if wiring.run_in <= when < cycles and not work.zero[_coefficient(wiring, payoff.weight, when)]:
                does = SET if work.pending[payoff.group] < 0 else ADD
                emit(tape, subtotal, does, rows.tally + counter, _coefficient(wiring, payoff.amount, when))
                work.pending[payoff.group] = index
    for group in range(len(work.pending)):  # amounts with the same weight have been summed, and take it once
        if work.pending[group] >= 0:
            payoff = wiring.payoffs[work.pending[group]]
            work.pending[group], when = -1, cycle - payoff.lag
            total = first + (when - wiring.run_in) * stride + payoff.channel
            emit(tape, total, ADD, rows.group + group, _coefficient(wiring, payoff.weight, when))


@inline
def _step(
    tape: Tape, rows: Rows, wiring: Wiring, work: Scratch, step: int, cycle: int, occupied: int, tick: int
) -> tuple[int, int]:
    """Returns how many states are occupied afterwards, and how many counters were used."""
    kind, states = wiring.kind[step], len(work.row)
    flow_first, flow_last = wiring.flow_first[step], wiring.flow_first[step, 1:]
    kept = arrived = counted = 0
    for position in range(occupied):
        state = np.uint64(work.occupied[position])  # unsigned, which spares numba's test for a negative index
        first, last, source = flow_first[state], flow_last[state], work.row[state]
        if kind == COUNT or (first == last and kind == MOVE):
            work.occupied[kept] = state
            kept += 1
        for index in range(first, last):
            flow = wiring.flows[np.uint64(index)]
            target, counter = np.uint64(flow.target), flow.counter
            chance = _coefficient(wiring, flow.chance, cycle)
            if kind == MOVE and work.zero[np.uint64(chance)]:
                continue
            if counter >= 0:
                does = ADD
                if work.stamp[states + counter] != tick:
                    work.stamp[states + counter], work.counted[counted], does = tick, counter, SET
                    counted += 1
                emit(tape, rows.tally + counter, does, source, chance)
            if kind == CONDITION or (kind == MOVE and work.fold[target] >= 0):
                does = ADD
                if work.stamp[target] != tick:
                    work.stamp[target], work.arrived[np.uint64(arrived)], does = tick, target, SET
                    arrived += 1
                emit(tape, work.spare[target], does, source, chance)
    occupied = 0
    for position in range(kept):
        state = work.occupied[position]
        if work.stamp[state] == tick:  # those who stay join those who have arrived
            emit(tape, work.spare[state], ADD, work.row[state], UNIT)
        else:
            work.occupied[occupied] = state
            occupied += 1
    for position in range(arrived):
        work.occupied[occupied + position] = work.arrived[position]
        _swap(work, np.uint64(work.arrived[position]))
    return occupied + arrived, counted


@separate
def _renormalise(tape: Tape, rows: Rows, work: Scratch, occupied: int) -> None:
    for position in range(occupied):
        emit(tape, rows.spare, ADD if position else SET, work.row[work.occupied[position]], UNIT)
    for position in range(occupied):
        row = work.row[work.occupied[position]]
        emit(tape, row, DIVIDE, row, rows.spare)


@separate
def _hand_over(tape: Tape, rows: Rows, shared: Shared, work: Scratch, cycle: int, occupied: int) -> int:
    """Credits those in shared states with their value from the start of this cycle on, and drops them."""
    kept = handed = 0
    for state in work.occupied[:occupied]:
        if shared.entry[state] < 0:
            work.occupied[kept] = state
            kept += 1
        else:
            work.arrived[handed] = state
            handed += 1
    for index, channel in enumerate(shared.channels):
        worth = rows.worth + (cycle * len(shared.channels) + index) * len(shared.entries)
        for state in work.arrived[:handed]:
            emit(tape, rows.sums + channel, ADD, work.row[state], worth + shared.entry[state])
    return kept


@inline
def _step_back(
    tape: Tape,
    rows: Rows,
    wiring: Wiring,
    shared: Shared,
    work: Scratch,
    step: int,
    cycle: int,
    cycles: int,
    channel: int,
) -> None:
    """From what people have yet to earn after a step, to the same before it.

    Here a stamp says whether a state or a counter is worth anything: in many channels, many are not.
    """
    states, counts = len(work.row), wiring.kind[step] == COUNT
    flow_first, flow_last = wiring.flow_first[step], wiring.flow_first[step, 1:]
    for counter in range(wiring.counter_first[step], wiring.counter_first[step + 1]):
        does = SET
        for payoff in wiring.payoffs[wiring.payoff_first[counter] : wiring.payoff_first[counter + 1]]:
            when = cycle - payoff.lag
            if payoff.channel == channel and when < cycles:
                amount, weight = (
                    _coefficient(wiring, payoff.amount, when),
                    _coefficient(wiring, payoff.weight, when),
                )
                emit(tape, rows.tally + counter, does, amount, weight)
                does = ADD
        work.stamp[states + counter] = does == ADD
    sources = shared.sources[shared.source_first[step] : shared.source_first[step + 1]]
    for at in range(len(sources)):
        state = np.uint64(sources[at])
        row, does = work.spare[state], SET
        if counts and work.stamp[state]:  # it stays where it is
            row, does = work.row[state], ADD
        for index in range(flow_first[state], flow_last[state]):
            flow = wiring.flows[np.uint64(index)]
            target, chance = np.uint64(flow.target), _coefficient(wiring, flow.chance, cycle)
            if work.zero[np.uint64(chance)]:
                continue
            if work.stamp[target] and not counts:
                emit(tape, row, does, work.row[target], chance)
                does = ADD
            if flow.counter >= 0 and work.stamp[states + flow.counter]:
                emit(tape, row, does, rows.tally + flow.counter, chance)
                does = ADD
        work.arrived[at] = row if does == ADD else NOTHING
    for at in range(len(sources)):
        state = np.uint64(sources[at])
        work.stamp[state] = work.arrived[at]
        if work.arrived[at] == work.spare[state]:
            _swap(work, state)


@separate
def _backward(tape: Tape, rows: Rows, wiring: Wiring, plan: Ints, shared: Shared, work: Scratch) -> None:
    """Finds what a person in each entry state has yet to earn, at the start of each cycle."""
    cycles = len(plan) - 1
    for index, channel in enumerate(shared.channels):
        work.stamp[:] = 0
        for cycle in range(cycles, wiring.run_in, -1):
            for position in range(wiring.step_first[plan[cycle] + 1], wiring.step_first[plan[cycle]], -1):
                _step_back(
                    tape, rows, wiring, shared, work, wiring.steps[position - 1], cycle, cycles, channel
                )
            worth = rows.worth + ((cycle - wiring.run_in) * len(shared.channels) + index) * len(
                shared.entries
            )
            for entry, state in enumerate(shared.entries):
                if work.stamp[state]:
                    emit(tape, worth + entry, SET, work.row[state], UNIT)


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
        target, source = (row, first + position) if restore else (first + position, row)
        emit(tape, target, SET, source, UNIT)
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
            emit(tape, work.row[states - 1], SET, UNIT, UNIT)
            for channel in range(channels):
                emit(tape, rows.sums + channel, SET, NOTHING, UNIT)
        else:
            occupied = _checkpoint(tape, rows, work, route.checkpoint[resume], channels, -1)
        for cycle in range(resume, cycles + 1):
            if route.save[strategy, cycle] >= 0:
                _checkpoint(tape, rows, work, route.save[strategy, cycle], channels, occupied)
            sequence = route.plans[strategy, cycle]
            for index in range(wiring.step_first[sequence], wiring.step_first[sequence + 1]):
                step = wiring.steps[index]
                tick += 1
                occupied, counted = _step(tape, rows, wiring, work, step, cycle, occupied, tick)
                if wiring.kind[step] == CONDITION:
                    _renormalise(tape, rows, work, occupied)
                trace_row = strategy * (cycles + 1 - wiring.run_in) + cycle - wiring.run_in
                for position in range(occupied if traced and wiring.kind[step] == COUNT else 0):
                    row = rows.trace + trace_row * traced + work.fold[work.occupied[position]]
                    emit(tape, row, ADD, work.row[work.occupied[position]], UNIT)
                into = (totals, channels) if periods > 1 else (rows.sums, 0)
                if counted:
                    _pay(tape, rows, wiring, work, counted, cycle, cycles, into)
            if len(shared.entries) and wiring.run_in <= cycle < cycles:
                occupied = _hand_over(tape, rows, shared, work, cycle + 1 - wiring.run_in, occupied)
        for channel in range(channels if periods == 1 else 0):
            emit(tape, totals + channel, SET, rows.sums + channel, UNIT)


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
    lanes = memory.shape[1]
    for lane in range(0, draws, lanes):
        for row in range(len(table)):
            if lanes == 1:
                memory[UNIT + row, 0] = table[row, lane]
            else:
                store(memory, (UNIT + row) * LANES, load(table, row * table.shape[1] + lane))
        memory[rows.totals : rows.mass] = 0
        if tape.cursor[USED] == 0 or tape.cursor[OVERFLOWED]:
            tape.cursor[:] = 0
            _backward(tape, rows, wiring, route.plans[0], shared, work)
            _forward(
                tape, rows, wiring, route, shared, work, totals.shape[1], totals.shape[2], trace.shape[2]
            )
            if lanes > 1 and not tape.cursor[OVERFLOWED]:
                work.needed[rows.totals : rows.mass] = True
                prune(tape, work.needed)
        execute(tape.instructions, tape.cursor[USED], memory)
        _unload(memory, rows.totals, totals, lane)
        _unload(memory, rows.trace, trace, lane)


@separate
def _unload(memory: Floats, first: int, out: Floats, lane: int) -> None:
    draws, flat = out.shape[3], out.flat
    for row in range(out.size // draws):
        for draw in range(lane, min(lane + memory.shape[1], draws)):
            flat[row * draws + draw] = memory[first + row, draw - lane]

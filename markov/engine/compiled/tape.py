"""The hot loop. All arithmetic is a tape of one instruction, on rows of LANES draws:

    memory[target] = memory[base] + memory[left] * memory[right]

Where base is the target, neither factor is. The tape is the same for all draws, so it is recorded
for the first of them and replayed for the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from markov.arrays import Floats, Ints
from markov.engine.compiled.lanes import LANES, load, store

Function = TypeVar("Function", bound=Callable[..., Any])
NOTHING, UNIT = 0, 1  # rows that hold 0 and 1; the coefficient table starts at UNIT
DIVIDE = -1  # as a base: left / right
USED, OVERFLOWED = 0, 1  # in a tape's cursor


class Tape(NamedTuple):
    """When it fills up, it is executed and starts again; it then cannot be replayed."""

    instructions: Ints  # target, base, left and right, one after another
    cursor: NDArray[np.int64]
    memory: Floats


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True)(function))


def separate(function: Function) -> Function:
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True)(function))


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, _nrt=False)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return cast(Function, numba.njit(nogil=True, _nrt=False)(function))


@inline
def _row(instructions: Ints, at: int) -> Any:
    return instructions[np.uint64(at)] * LANES  # unsigned, which spares numba's test for a negative index


@separate
def _execute_one_lane(instructions: Ints, length: int, memory: Floats) -> None:
    """The same bits for a single draw, in a thirty-second of the memory."""
    for at in range(0, length, 4):
        target, base = instructions[at], instructions[at + 1]
        left, right = memory[instructions[at + 2], 0], memory[instructions[at + 3], 0]
        memory[target, 0] = np.divide(left, right) if base == DIVIDE else memory[base, 0] + left * right


@separate
def execute(instructions: Ints, length: int, memory: Floats) -> None:
    """A run of instructions that add to one target is summed in registers."""
    if memory.shape[1] == 1:
        _execute_one_lane(instructions, length, memory)
        return
    at = 0
    while at < length:
        target, base = _row(instructions, at), _row(instructions, at + 1)
        left, right = load(memory, _row(instructions, at + 2)), load(memory, _row(instructions, at + 3))
        total = left / right if base == DIVIDE * LANES else load(memory, base) + left * right
        at += 4
        while at < length and _row(instructions, at) == target and _row(instructions, at + 1) == target:
            left, right = load(memory, _row(instructions, at + 2)), load(memory, _row(instructions, at + 3))
            total = total + left * right
            at += 4
        store(memory, target, total)


@inline
def emit(tape: Tape, target: int, base: int, left: int, right: int) -> None:
    at = tape.cursor[USED]
    if at == len(tape.instructions):
        execute(tape.instructions, at, tape.memory)
        at, tape.cursor[OVERFLOWED] = 0, 1
    instruction = tape.instructions[at:]
    instruction[0], instruction[1], instruction[2], instruction[3] = target, base, left, right
    tape.cursor[USED] = at + 4

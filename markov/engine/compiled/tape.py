"""The hot loop. All arithmetic is a tape of instructions on rows of LANES draws:

    memory[target] += memory[left] * memory[right]

or the same with = for +=, or rarely a division. The tape is the same for all draws, so it is recorded for
the first of them and replayed for the rest.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markov.arrays import Floats, Mask
from markov.engine.compiled.jit import inline, separate
from markov.engine.compiled.lanes import LANES, load, store

NOTHING, UNIT = 0, 1  # rows that hold 0 and 1; the coefficient table starts at UNIT
ADD, SET, DIVIDE = 0, 1, 2  # target += left * right; = left * right; = left / right
WORDS = 3  # to an instruction: 4 × target + what it does, left and right
Words = NDArray[np.uint32]  # unsigned, which spares numba's test for a negative index
USED, OVERFLOWED = 0, 1  # in a tape's cursor


class Tape(NamedTuple):
    """When it fills up, it is executed and starts again; it then cannot be replayed."""

    instructions: Words
    cursor: NDArray[np.int64]
    memory: Floats


@inline
def _operand(instructions: Words, at: int, memory: Floats) -> Any:
    return load(memory, instructions[np.uint64(at)] * LANES)


@separate
def _execute_one_lane(instructions: Words, length: int, memory: Floats) -> None:
    """The same bits for a single draw, in a thirty-second of the memory."""
    for at in range(0, length, WORDS):
        word = instructions[np.uint64(at)]
        target, does = np.uint64(word >> 2), word & 3
        left, right = memory[instructions[np.uint64(at + 1)], 0], memory[instructions[np.uint64(at + 2)], 0]
        if does == DIVIDE:
            memory[target, 0] = np.divide(left, right)
        else:
            memory[target, 0] = memory[target, 0] + left * right if does == ADD else left * right


@separate
def execute(instructions: Words, length: int, memory: Floats) -> None:
    """A run of instructions that add to one target is summed in registers."""
    if memory.shape[1] == 1:
        _execute_one_lane(instructions, length, memory)
        return
    at = 0
    while at < length:
        word = instructions[np.uint64(at)]
        target, does = word >> 2, word & 3
        if does == ADD:
            total = load(memory, target * LANES)
        elif does == SET:
            total = _operand(instructions, at + 1, memory) * _operand(instructions, at + 2, memory)
            at += WORDS
        else:
            total = _operand(instructions, at + 1, memory) / _operand(instructions, at + 2, memory)
            at += WORDS
        while at < length and instructions[np.uint64(at)] == 4 * target + ADD:
            total = total + _operand(instructions, at + 1, memory) * _operand(instructions, at + 2, memory)
            at += WORDS
        store(memory, target * LANES, total)


@inline
def emit(tape: Tape, target: int, does: int, left: int, right: int) -> None:
    """With ADD, the target is neither of the factors."""
    at, instructions = tape.cursor[USED], tape.instructions
    if at == len(instructions):
        execute(instructions, at, tape.memory)
        at, tape.cursor[OVERFLOWED] = 0, 1
    instructions[np.uint64(at)] = 4 * target + does
    instructions[np.uint64(at + 1)], instructions[np.uint64(at + 2)] = left, right
    tape.cursor[USED] = at + WORDS


@separate
def prune(tape: Tape, needed: Mask) -> None:
    """Drops the instructions on which none of the rows `needed` at the end depends."""
    instructions, length = tape.instructions, tape.cursor[USED]
    first = length
    for at in range(length - WORDS, -1, -WORDS):
        word, left, right = instructions[at], instructions[at + 1], instructions[at + 2]
        if needed[word >> 2]:
            needed[word >> 2] = word & 3 == ADD
            needed[left] = needed[right] = True
            first -= WORDS
            instructions[first], instructions[first + 1], instructions[first + 2] = word, left, right
    for at in range(length - first):
        instructions[at] = instructions[first + at]
    tape.cursor[USED] = length - first

"""For a medium that shows a study's warnings by themselves, above everything else."""

from collections.abc import Iterable, Sequence

from markov.errors import Problem
from markov.report.document import Block, Text


def without_warnings(blocks: Iterable[Block], warnings: Sequence[Problem]) -> list[Block]:
    """The blocks, but for the texts that would say one of these again."""
    return [
        block
        for block in blocks
        if not (isinstance(block, Text) and any(str(warning) in block.text for warning in warnings))
    ]

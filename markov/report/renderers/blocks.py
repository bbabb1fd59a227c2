"""What several renderers do to blocks before they draw them."""

from collections.abc import Iterable, Iterator, Sequence

from markov.errors import Problem
from markov.report.document import GOOD, Block, Column, HeatMap, Table, Text


def without_warnings(blocks: Iterable[Block], warnings: Sequence[Problem]) -> list[Block]:
    """For a medium that shows these by themselves, above all else: no text says one of them again."""
    return [
        block
        for block in blocks
        if not (isinstance(block, Text) and any(str(warning) in block.text for warning in warnings))
    ]


def as_tables(block: Block) -> Iterator[Block]:
    """A heat map is coloured cells, with its key beneath."""
    if not isinstance(block, HeatMap):
        yield block
        return
    colours = block.colours()
    columns = [
        Column(heading, values)
        for heading, values in zip(block.columns, zip(*block.cells, strict=True), strict=True)
    ]
    fills = {
        (row, at): colours[value]
        for row, values in enumerate(block.cells)
        for at, value in enumerate(values, start=1)
        if value in colours
    }
    note = f"Down: {block.row_label}. Across: {block.column_label}. {block.note}"
    yield Table(block.title, [Column(block.row_label, block.rows), *columns], note, cell_fills=fills)
    if block.keys:
        keys = [Column("Key", list(block.keys.values())), Column("", list(block.keys))]
        yield Table("", keys, cell_fills={(at, 1): colours[key] for at, key in enumerate(block.keys)})


def singled_out(table: Table) -> int | None:
    """The one row that is shaded as good, which must also stand out without colour."""
    rows = [row for row, fill in table.fills.items() if fill == GOOD]
    return rows[0] if len(rows) == 1 else None

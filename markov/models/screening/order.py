"""The order of lesions, sites and tests, which a column can give so that sorting a sheet changes nothing."""

from markov.study.study import Study
from markov.study.tables.frames import Row

ORDERED = ("Lesions", "Sites", "Tests")


def is_numbered(rows: list[Row]) -> bool:
    return any(row["order"] is not None for row in rows)


def in_order(study: Study, table: str) -> list[Row]:
    """By the column `order`. Rows with no number come last, as they stand on the sheet."""
    return sorted(study.rows(table), key=lambda row: (row["order"] is None, row["order"] or 0, row.number))

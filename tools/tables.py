"""Writes docs/tables.md from the schema. Usage: python tools/tables.py"""

from collections.abc import Iterator
from pathlib import Path

from markov.study.schema import TABLES
from markov.study.settings import COMMON, REQUIRED, SCREENING

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tables.md"


def row(*cells: str) -> str:
    escaped = (cell.replace("|", "\\|").replace("*", "\\*") for cell in cells)
    return f"| {' | '.join(escaped)} |"


def lines() -> Iterator[str]:
    yield "# Tables\n\n<!-- Written by tools/tables.py. -->\n"
    yield "Every sheet, column and setting. Those in bold are needed; the others may be left out."
    yield "Most tables also take `description`, `source` and `basis`."
    yield "[The workbook](workbook.md) explains what may be typed in them."
    for table in TABLES.values():
        scope = f"In {'a ' + table.only + ' study' if table.only else 'any study'}"
        yield f"\n## {table.name}\n\n{scope}{'; needed' * table.required}. {table.help}\n"
        yield "| Column | Holds |\n|---|---|"
        for column in table.columns:
            name = f"`{column.name}{' ...' * column.family}`"
            if column.name not in ("description", "source", "basis"):
                yield row(f"__{name}__" if column.required else name, column.help)
    for title, settings in (("any study", COMMON), ("a screening study", SCREENING)):
        yield f"\n## The settings of {title}\n\n| Setting | Default | Meaning |\n|---|---|---|"
        for each in settings:
            needed = each.default == REQUIRED
            name = f"__`{each.name}`__" if needed else f"`{each.name}`"
            yield row(name, "" if needed else each.default or "", each.help)


if __name__ == "__main__":
    PAGE.write_text("\n".join(lines()) + "\n", encoding="utf-8", newline="\n")

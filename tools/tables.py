"""Writes docs/tables.md from the schema. Usage: python tools/tables.py"""

from collections.abc import Iterator
from pathlib import Path

from markov.models import KINDS
from markov.study.tables.schema import COMMON_TABLES
from markov.study.tables.settings import COMMON_SETTINGS, REQUIRED

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tables.md"


def row(*cells: str) -> str:
    escaped = (cell.replace("|", "\\|").replace("*", "\\*") for cell in cells)
    return f"| {' | '.join(escaped)} |"


def lines() -> Iterator[str]:
    yield "# Tables\n\n<!-- Written by tools/tables.py. -->\n"
    yield "Every sheet, column and setting. Those in bold are needed; the others may be left out."
    yield "Most tables also take `description`, `source` and `basis`."
    yield "[The workbook](workbook.md) explains what may be typed in them."
    tables = [("any study", table) for table in COMMON_TABLES.values()]
    settings_of = [("any study", list(COMMON_SETTINGS))]
    for kind in KINDS:
        whose = f"a {kind.name} study"
        tables += [(whose, table) for name, table in kind.tables.items() if name not in COMMON_TABLES]
        if more := [setting for setting in kind.settings.values() if setting not in COMMON_SETTINGS]:
            settings_of.append((whose, more))
    for whose, table in tables:
        scope = f"In {whose}"
        yield f"\n## {table.name}\n\n{scope}{'; needed' * table.required}. {table.help}\n"
        yield "| Column | Holds |\n|---|---|"
        for column in table.columns:
            name = f"`{column.name}{' ...' * column.family}`"
            if column.name not in ("description", "source", "basis"):
                yield row(f"__{name}__" if column.required else name, column.help)
    for title, settings in settings_of:
        yield f"\n## The settings of {title}\n\n| Setting | Default | Meaning |\n|---|---|---|"
        for each in settings:
            needed = each.default == REQUIRED
            name = f"__`{each.name}`__" if needed else f"`{each.name}`"
            yield row(name, "" if needed else each.default or "", each.help)


if __name__ == "__main__":
    PAGE.write_text("\n".join(lines()) + "\n", encoding="utf-8", newline="\n")

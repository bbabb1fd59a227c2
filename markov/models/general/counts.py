"""Turns each row of counts, in Transitions or Tree, into a Dirichlet group of parameters."""

from collections.abc import Iterator, Mapping

from markov.formulas.tree import ONE, name, substitute
from markov.study.files.sheet import key
from markov.study.tables.cells import REST, Reader
from markov.study.tables.frames import DerivedRow, Row


def shares_of_counts(tables: Mapping[str, list[Row]], reader: Reader) -> Iterator[Row]:
    """Their rows of Parameters. A row's probability becomes its share, or a formula over it as `value`."""
    taken: set[str] = set()
    for table in ("Transitions", "Tree"):
        groups: dict[tuple[str, ...], list[Row]] = {}
        for row in tables.get(table, []):
            groups.setdefault(
                tuple(row.text(column).casefold() for column in ("from", "step", "strategy")), []
            ).append(row)
            if not row.given("count") and not row.given("probability"):
                absent = not row.frame.columns.keys() & {"count", "probability"}
                place = row.frame.place(row.frame.header if absent else row.number, "probability")
                cause = "No column is headed 'probability'." if absent else "The probability is missing."
                reader.report(
                    place, cause, "Give it, or a count; or start the row with # and a space if it is a note."
                )
            elif not row.given("count") and row["probability"] and "value" in row["probability"].names:
                remedy = 'Give its count too; or in the row for all, write value*IF(strategy="…", ratio, 1).'
                reader.report(row.place("probability"), "value is the share of this row's count.", remedy)
                row.values["probability"] = ONE
        for rows in (rows for rows in groups.values() if any(row.given("count") for row in rows)):
            total = sum(row["count"] or 0 for row in rows)
            whose = " ".join(filter(None, (rows[0].text(column) for column in ("step", "strategy"))))
            for row in rows:
                if row["count"] is None or row["count"] < 0 or total <= 0 or len(rows) < 2:
                    cause = f"Every move from {row['from']} needs a count of 0 or more, staying included."
                    reader.report(row.place("count"), cause, "Give two or more, and not all of them 0.")
                    row.values["probability"] = ONE
                    continue
                title = (
                    f"share_{key(row['from'] or 'start')}_to_{key(row['to'])}{'_' * bool(whose)}{key(whose)}"
                )
                while title in taken:
                    title += "_"
                taken.add(title)
                formula = row["probability"] or name("value")
                if formula is not REST and "value" not in formula.names:
                    cause = "This probability takes the place of the count, which is then not drawn."
                    reader.warn(row.place("probability"), cause, "Clear it, or write it over value.")
                row.values["probability"] = (
                    formula if formula is REST else substitute(formula, value=name(title))
                )
                texts = {"name": title, "unit": "probability", "distribution": f"dirichlet({row['count']!r})"}
                texts |= {
                    "group": f"{table} from {row['from']} {whose}".strip(),
                    "low": "",
                    "high": "",
                    "sd": "",
                }
                texts["description"] = f"{row['count']:g} of {total:g}"
                values = {"name": title, "value": row["count"] / total, "basis": row["basis"]}
                places = dict.fromkeys((*texts, "value"), row.place("count"))
                yield DerivedRow(row.frame, row.number, values, texts, places)

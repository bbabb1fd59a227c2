"""What a move did and what it left, for the terminal and for the study's own sheets."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from markov.adapting.leftovers import Leftover
from markov.adapting.onset import Fit
from markov.adapting.sheets import drop_sheet, put_sheet
from markov.report.document import PERCENT, Column, Table
from markov.study.editing import Editor
from markov.study.files.sheet import Raw, key
from markov.study.study import Study

FIT_SHEET, LEFT_SHEET = "Notes on the fit", "Notes on what to replace"
TABLES = ("life table", "incidence", "population")
_FOREIGN = "Of the country before this one: "
_ORIGINAL = ("title", "question", "caveat")


@dataclass
class Account:
    path: Path
    origin: str  # the study that was first adapted, and whose figures it has
    place: str  # empty if no country was named
    read: dict[str, str] = field(default_factory=dict)  # by table: where it came from and how it was read
    removed: list[str] = field(default_factory=list)
    left: list[Leftover] = field(default_factory=list)
    fit: Fit | None = None

    @property
    def still(self) -> str:
        return "Still American" if self.origin.endswith("(American)") else f"Still from {self.origin}"

    @property
    def to_replace(self) -> Table:
        what = [item.what[0].upper() + item.what[1:] for item in self.left]
        return Table(
            f"{self.still}: replace these",
            [Column("What", what), Column("Where", [item.where for item in self.left])],
        )

    @property
    def lines(self) -> list[str]:
        return [*(f"{table.capitalize()}: {text}" for table, text in self.read.items()), *self.removed]


def origin_of(study: Study) -> str:
    life_tables = " ".join(row.text("description") for row in study.rows("Lookups"))
    return study.about("adapted from") or study.name + (
        " (American)" if "United States" in life_tables else ""
    )


def is_own(study: Study, table: str) -> bool:
    """Whether a move brought this table for the country that the study is now of."""
    return bool(study.about(table)) and not study.about(table).startswith(_FOREIGN)


def put_account(study: Study, editor: Editor, account: Account) -> None:
    title, question, caveat = (study.about(f"original {item}") or study.about(item) for item in _ORIGINAL)
    place = account.place or "another country"
    texts = {
        f"original {item}": text for item, text in zip(_ORIGINAL, (title, question, caveat), strict=True)
    }
    stem = re.sub(r" in the United States$", "", title)
    texts["title"] = f"{stem} in {place}" if stem != title else f"{title or study.name}, adapted to {place}"
    texts["question"] = re.sub(
        r"for (?:US|Canadian) (.*)\?$", lambda of: f"for {of[1]} in {place}?", question
    )
    if account.fit or study.about("incidence"):  # one natural history is left, of those that it speaks of
        sentences = re.split(r"(?<=\.) (?=[A-Z])", caveat)
        caveat = " ".join(
            each for each in sentences if not re.search(r"histories|^Three are|the fourth", each)
        )
    doubts = account.fit.doubts if account.fit else []
    left = f"{account.still}, until you replace them: {'; '.join(item.what for item in account.left)}."
    texts["caveat"] = " ".join(filter(None, (left, *doubts, caveat)))
    if study.about("country") != account.place:
        texts |= {table: _FOREIGN + study.about(table) for table in TABLES if is_own(study, table)}
    texts |= {"adapted from": account.origin, "country": account.place, **account.read}
    texts["left out"] = " ".join(filter(None, (study.about("left out"), *account.removed)))
    for item, text in texts.items():
        if text:
            spelt = next((row["item"] for row in study.rows("About") if key(row["item"]) == key(item)), item)
            editor.put("About", {"item": spelt}, {"text": text})
    for row in study.rows("About"):
        if key(row["item"]) == "reproduces":
            editor.delete(row)
    put_sheet(
        editor, LEFT_SHEET, [*_cells(account.to_replace), [], ["Then strike them from the caveat in About."]]
    )
    if account.fit:
        note = ["As fitted by 'markov adapt'. 'markov validate' measures these anew, with charts."]
        put_sheet(
            editor, FIT_SHEET, [*_cells(account.fit.lifetime), [], *_cells(account.fit.by_age), [], note]
        )
    elif "life table" in account.read:
        drop_sheet(editor, FIT_SHEET)


def _cells(table: Table) -> list[list[Raw]]:
    def cell(column: Column, row: int) -> Raw:
        value = column.values[row]
        if column.is_text or value != value:
            return column.shown(value)
        return round(100 * value if column.places == PERCENT else value, 1)  # type: ignore[no-any-return]

    headings: list[Raw] = [column.heading + " (%)" * (column.places == PERCENT) for column in table.columns]
    return [
        [table.title],
        headings,
        *([cell(column, row) for column in table.columns] for row in range(len(table))),
    ]


def removals(histories: list[str], peoples: list[str], targets: int, origin: str) -> list[str]:
    sentences = []
    if histories:
        sentences.append(
            f"Left out, since they rest on the old onset or risk: the scenarios {', '.join(histories)}, and "
            "their rows of Robustness. For another natural history, adapt the original with its --scenario."
        )
    if peoples:
        sentences.append(
            f"Left out, since the life table lacks their people: the scenarios {', '.join(peoples)}."
        )
    if targets:
        sentences.append(f"Left out: the {targets} rows of Targets, and any trials. They test {origin}.")
    return sentences

"""Draws made elsewhere, as a study with no model: sheets of costs, effects and parameters, a row a draw."""

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile
from typing import NoReturn

import numpy as np

from markov.arrays import Floats
from markov.errors import InputError, Problem, collecting, located, option, refuse
from markov.study.files.numbers import decimal_mark
from markov.study.files.sheet import Raw, Sheet, as_text, key
from markov.study.kind import Kind, Outcomes, Wording
from markov.study.strategies import picked
from markov.study.study import Study
from markov.study.tables.cells import Reader, plain, read_plain_number
from markov.study.tables.schema import COMMON_TABLES, strategies_table
from markov.study.tables.settings import COMMON_SETTINGS, FORMAT_VERSION

_WORDS = {"cost": "costs?|c", "qalys": "effects?|effectiveness|qalys?|e", "parameters": r"param\w*|inputs?"}
_KEPT = ("willingness_to_pay", "cohort_size", "discount_costs")
_NUMBERING = re.compile(r"(iter(ation)?|sim(ulation)?|draw|run|sample|index|id|row)(_(no|nr|number|id))?")
_SUMMARY = re.compile("totals?|sum|mean|average|median|sd|se|min|max")


def _sheets(sheets: Mapping[str, Sheet]) -> dict[str, Sheet]:
    """By what they hold. Those of our own results have 'draws' in their names, and come first."""
    found = {}
    for role, word in _WORDS.items():
        like = [name for name in sheets if re.search(f"(^|_)({word})(_|$)", name)]
        like = [name for name in like if "draws" in name] or like
        if len(like) > 1:
            cause = f"Either this or {sheets[like[0]].label} could hold the draws of the {role}."
            raise refuse(sheets[like[1]].label, cause, "Keep one.")
        if like:
            found[role] = sheets[like[0]]
    return found


def as_a_study(given: list[Sheet]) -> list[Sheet]:
    """With Settings and Strategies, if these are sheets of draws; and otherwise nothing."""
    sheets = {key(sheet.name): sheet for sheet in given}
    if (
        sheets.keys() & {"strategies", "states", "transitions"}
        or not {"cost", "qalys"} <= (drawn := _sheets(sheets)).keys()
    ):
        return []
    settings: dict[str, float] = {
        "format_version": FORMAT_VERSION,
        "cycles": 1,
        "discount_costs": 0,
        "discount_effects": 0,
    }
    settings["willingness_to_pay"] = 0
    for sheet in filter(None, (sheets.get("inputs"), sheets.get("settings"))):
        for cells in (list(row.values()) for row in sheet.rows.values() if len(row) > 1):
            if key(cells[0]) in _KEPT and isinstance(value := plain(cells[1], sheet), float):
                settings[key(cells[0])] = value
    made: dict[str, list[tuple[Raw, ...]]] = {
        "Settings": [("name", "value"), *((name, float(value)) for name, value in settings.items())],
        "Strategies": [("name",), *((name,) for name in _columns(drawn["cost"]))],
    }
    tables = [
        Sheet(name, name, {at: dict(enumerate(row, 1)) for at, row in enumerate(rows, 1)})
        for name, rows in made.items()
    ]
    return [*tables, *drawn.values()]


@lru_cache(maxsize=3)
def _numbering(sheet: Sheet) -> list[float | str]:
    """The first column, if it only numbers the draws."""
    header, *body = sorted(sheet.rows)
    heading = sheet.rows[header].get(1)
    cells = [plain(sheet.rows[row].get(1, ""), sheet) for row in body]
    whole = {cell for cell in cells if isinstance(cell, float) and cell % 1 == 0}
    counts = len(whole) == len(cells) and (
        _NUMBERING.fullmatch(key(heading)) or (min(whole) in (0, 1) and max(whole) < 1.5 * len(whole))
    )
    for row, cell in zip(body, cells, strict=True):
        if isinstance(cell, str) and _SUMMARY.fullmatch(key(cell)):
            raise refuse(sheet.place(row, 1), "This row sums up the draws, and is not one.", "Delete it.")
    return cells if heading is None or counts else []


def _number(raw: Raw, sheet: Sheet, commas: bool) -> float:
    """Where other draws prove the decimal comma, 997,235 is not thousands."""
    if commas and isinstance(raw, str) and re.fullmatch("-?[0-9]+,[0-9]{3}", raw):
        return float(raw.replace(",", "."))
    return read_plain_number(raw, sheet.decimal)


@lru_cache(maxsize=3)
def _columns(sheet: Sheet) -> dict[str, Floats]:
    """By heading, but for a first column that only numbers the draws."""
    if len(sheet.rows) < 3:
        raise refuse(
            sheet.label, "There are no draws here.", "Give a row of headings, and a row for each draw."
        )
    header, *body = sorted(sheet.rows)
    headings = sheet.rows[header]
    if all(isinstance(value := plain(raw, sheet), float) for raw in headings.values()) and value != len(
        headings
    ):
        raise refuse(
            sheet.place(header, 1), "The columns have no headings.", "Put their names in a first row."
        )
    columns, problems = dict[str, Floats](), list[Problem]()
    commas = sheet.decimal == "," and any(
        decimal_mark(raw) == "," for row in body for raw in sheet.rows[row].values() if isinstance(raw, str)
    )
    for at in sorted({at for row in sheet.rows.values() for at in row}):
        cells = [sheet.rows[row].get(at) for row in body]
        if at == 1 and _numbering(sheet):
            continue
        with collecting(problems):
            name = as_text(headings.get(at, ""))
            if not name or name.casefold() in map(str.casefold, columns):
                raise refuse(
                    sheet.place(header, at), "This column needs a heading of its own.", "Give it one."
                )
            for number, (row, raw) in enumerate(zip(body, cells, strict=True)):
                if not isinstance(raw, float):
                    with located(sheet.place(row, at)):
                        if raw is None:
                            raise refuse(
                                sheet.place(row, at),
                                "This draw is missing.",
                                "Fill it in, or delete its row in every sheet.",
                            )
                        cells[number] = _number(raw, sheet, commas)
            columns[name] = np.array(cells)
    if problems:
        raise InputError(problems)
    varied = [column for column in columns.values() if np.ptp(column[1:-1])] if len(body) > 9 else []
    for at in (0, -1) if varied else ():
        for summary, word, rounding in ((np.sum, "total", 0.01), (np.mean, "mean", 1e-6)):
            if all(np.isclose(one[at], summary(np.delete(one, at)), rounding, 0) for one in varied):
                raise refuse(sheet.place(body[at], 1), f"This row is the {word} of the draws.", "Delete it.")
    return columns


def _drawn(study: Study) -> tuple[dict[str, Floats], Outcomes]:
    sheets = _sheets(study.sheets)
    tables = {role: _columns(sheet) for role, sheet in sheets.items()}
    cost, effect, first = tables["cost"], tables["qalys"], sheets["cost"]
    for sheet in sheets.values():
        if len(sheet.rows) != len(first.rows):
            cause = (
                f"There are {len(sheet.rows) - 1:,} draws here, and {len(first.rows) - 1:,} in {first.label}."
            )
            raise refuse(sheet.place(max(sheet.rows), 1), cause, "Give the same draws in each.")
        ours, theirs = _numbering(first), _numbering(sheet)
        if ours and theirs and ours != theirs:
            cause = f"The draws are others, or in another order, here than in {first.label}."
            raise refuse(sheet.place(min(sheet.rows), 1), cause, "Sort both by this column.")
    effect = _paired(list(cost), effect, sheets["qalys"], first)
    names = [choice.name for choice in study.strategies]
    outcomes = {
        role: np.array([table[name] for name in names]) for role, table in (("cost", cost), ("qalys", effect))
    }
    return {name: column for name, column in tables.get("parameters", {}).items() if np.ptp(column)}, outcomes


def _paired(
    strategies: list[str], effect: dict[str, Floats], sheet: Sheet, costs: Sheet
) -> dict[str, Floats]:
    """By their headings, as cost_A with qaly_A; and failing that, by their order."""
    place = sheet.place(min(sheet.rows), 1)
    if any(
        re.search("(^|_)dalys?(_|$)", key(heading)) and not re.search("aver|avoi", key(heading))
        for heading in effect
    ):
        raise refuse(place, "More of an effect counts as better, and DALYs are worse.", "Give DALYs averted.")
    ours, theirs = _stems(strategies), _stems(list(effect))
    if sorted(ours) == sorted(theirs):
        by_stem = dict(zip(theirs, effect.values(), strict=True))
        return {strategy: by_stem[stem] for strategy, stem in zip(strategies, ours, strict=True)}
    crossed = any(stem in theirs and stem != other for stem, other in zip(ours, theirs, strict=False))
    if len(strategies) != len(effect) or effect.keys() & strategies or crossed:
        raise refuse(place, f"These are not the strategies of {costs.label}.", "Give each a column in both.")
    return dict(zip(strategies, effect.values(), strict=True))


def _stems(headings: list[str]) -> list[str]:
    """Without what they all begin and end with."""
    stems = [heading.casefold() for heading in headings]
    for _ in ("the start", "the end"):
        shared = len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))))
        stems = [stem[shared:][::-1] for stem in stems]
    return stems


def _check(study: Study, reader: Reader) -> None:
    if not study.scope.number("willingness_to_pay") and not study.inputs["willingness_to_pay"].changed_by:
        remedy = f"Give it as in {option('set')} willingness_to_pay=20000."
        reader.report(option("set"), "Draws made elsewhere need a threshold.", remedy)


def _no_model(study: Study, *_: object) -> NoReturn:
    raise refuse(study.name, "These are draws, with no model to run.", "Use 'markov psa' or 'markov evsi'.")


DRAWS_KIND = Kind(
    "draws",
    {"Settings": COMMON_TABLES["Settings"], "Strategies": strategies_table("As the draws head it.")},
    {setting.name: setting for setting in COMMON_SETTINGS},
    (),
    {},
    picked,
    _check,
    lambda _: (),
    lambda _: ["cost", "qalys"],
    _no_model,
    _no_model,
    _no_model,
    Wording(lambda _: ""),
    moves_table="",
    drawn=_drawn,
)

"""Draws made elsewhere, as a study with no model: sheets of costs, effects and parameters, a row a draw."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NoReturn

import numpy as np

from markov.arrays import Floats
from markov.errors import InputError, Problem, collecting, located, option, refuse
from markov.study.files.sheet import Raw, Sheet, as_text, key
from markov.study.kind import Kind, Outcomes, Wording
from markov.study.strategies import picked
from markov.study.study import Study
from markov.study.tables.cells import Reader, plain, read_plain_number
from markov.study.tables.schema import COMMON_TABLES, strategies_table
from markov.study.tables.settings import COMMON_SETTINGS, FORMAT_VERSION

_WORDS = {"cost": "costs?|c", "qalys": "effects?|effectiveness|qalys?|e", "parameters": r"param\w*|inputs?"}
_KEPT = ("willingness_to_pay", "cohort_size")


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
    for at in sorted({at for row in sheet.rows.values() for at in row}):
        cells = [sheet.rows[row].get(at) for row in body]
        if at == 1 and (
            at not in headings or [plain(raw or "", sheet) for raw in cells] == list(range(1, len(body) + 1))
        ):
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
                        cells[number] = read_plain_number(raw, sheet.decimal)
            columns[name] = np.array(cells)
    if problems:
        raise InputError(problems)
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
    if len(cost) != len(effect) or (cost.keys() != effect.keys() and cost.keys() & effect.keys()):
        place = sheets["qalys"].place(min(sheets["qalys"].rows), 1)
        raise refuse(place, f"These are not the strategies of {first.label}.", "Give each a column in both.")
    effect = effect if cost.keys() == effect.keys() else dict(zip(cost, effect.values(), strict=True))
    names = [choice.name for choice in study.strategies]
    outcomes = {
        role: np.array([table[name] for name in names]) for role, table in (("cost", cost), ("qalys", effect))
    }
    return {name: column for name, column in tables.get("parameters", {}).items() if np.ptp(column)}, outcomes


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

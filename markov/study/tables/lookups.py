"""Reads look-up tables: bands such as 40-44 and 100+, units in headings, and life tables."""

import math
import re

import numpy as np

from markov import limits
from markov.arrays import Floats
from markov.errors import FormulaError, suggest
from markov.formulas.lookup import Key, Lookup
from markov.formulas.parser import FUNCTIONS, NAME
from markov.study.files.numbers import read_number
from markov.study.files.sheet import Raw, Sheet, key
from markov.study.tables.cells import Reader, read_plain_number, read_text, read_value, split
from markov.study.tables.frames import Frame, Row, find_frame
from markov.study.tables.headings import RATE, WHOLE_BAND, YEARLY, multiple_in, without_units

Band = tuple[float, float | None]  # its first value, and its last if that was given
_JUST = 1e-7  # >7 starts just above 7
_NOTES = re.compile(r"(notes?|comments?|remarks?|source|basis|description)(_|$)|$")


def read_lookups(index: list[Row], sheets: dict[str, Sheet], reader: Reader) -> dict[str, Lookup]:
    """The tables that Lookups lists, by their names in lower case."""
    lookups = {}
    for row in index:
        name, before = row["name"], len(reader.problems)
        if not name:
            continue
        if not re.fullmatch(NAME, name) or name.upper() in FUNCTIONS:
            cause = f"'{name}' cannot be the name of a table."
            reader.report(row.place("name"), cause, "Use letters, digits and _, and not a function's name.")
        elif key(name) not in sheets:
            known = [sheet.name for sheet in sheets.values()]
            reader.report(row.place("name"), f"There is no sheet '{name}'.", suggest(name, known))
        elif (
            row["keys"]
            and (table := _read(row, sheets[key(name)], reader))
            and len(reader.problems) == before
        ):
            lookups[name.casefold()] = table
        if name.casefold() not in lookups:
            reader.broken.add(name.casefold())
    return lookups


def key_columns(row: Row) -> list[str]:
    return [key(heading) for heading in split(row["keys"] or "", ";,")]


def _read(entry: Row, sheet: Sheet, reader: Reader) -> Lookup | None:
    keys = key_columns(entry)
    frame = find_frame(sheet, keys, keys, reader)
    if frame is None:
        return None
    columns = [heading for heading in frame.columns if heading not in keys and _holds_numbers(frame, heading)]
    rows = [row for row in frame.body if any(frame.raw(row, heading) is not None for heading in columns)]
    if not rows:
        reader.report(frame.place(frame.header, keys[0]), "The table has no column of numbers.", "Add one.")
        return None
    axes = [_axis(frame, rows, heading, reader) for heading in keys]
    if math.prod(max(at) + 1 for _, at in axes) * len(columns) > limits.COEFFICIENTS:
        cause = f"Its keys have more than the limit of {limits.COEFFICIENTS:,} combinations."
        reader.report(entry.place("keys"), cause, "List only the key columns.")
        return None
    values = np.full([max(at) + 1 for _, at in axes] + [len(columns)], np.nan)
    seen: dict[tuple[int, ...], int] = {}
    life_table = entry["kind"] == "life table"
    for position, row in enumerate(rows):
        at = tuple(positions[position] for _, positions in axes)
        if min(at) < 0:
            continue
        if seen.setdefault(at, row) != row:
            cause = f"These keys are given twice, here and at {frame.place(seen[at], keys[0])}."
            reader.report(frame.place(row, keys[0]), cause, "Delete one row, or list another key in Lookups.")
        for index, column in enumerate(columns):
            if frame.raw(row, column) is not None:
                values[(*at, index)] = reader.attempt(frame.place(row, column), _value, frame, row, column)
    numeric = [at for at, (axis, _) in enumerate(axes) if axis.starts]
    ages = [at for at in numeric if "age" in keys[at].split("_")] or numeric
    if life_table and len(ages) != 1:
        reader.report(entry.place("keys"), "A life table needs one key of ages.", "Head that column 'age'.")
    for index, column in enumerate(columns if life_table and len(ages) == 1 else ()):
        _make_yearly(values[..., index], ages[0], axes[ages[0]][0], frame, column, seen, reader)
    labels = tuple(without_units(frame.heading(heading), life_table) for heading in columns)
    if len({label.casefold() for label in labels}) < len(labels):
        labels = tuple(frame.heading(heading) for heading in columns)
    return Lookup(
        entry["name"], (*(axis for axis, _ in axes), Key("column", labels)), values, entry["beyond"] == "hold"
    )


def _holds_numbers(frame: Frame, column: str) -> bool:
    cells = [raw for row in frame.body if (raw := frame.raw(row, column)) is not None]
    numeric = (
        not isinstance(raw, str) or re.fullmatch(r"[^a-z]*[0-9][^a-z]*(e-?[0-9]+)?", raw.lower())
        for raw in cells
    )
    return not _NOTES.match(column) and any(numeric)


def _value(frame: Frame, row: int, column: str) -> float:
    raw = frame.sheet.rows[row][frame.columns[column]]
    scale = multiple_in(frame.heading(column))
    scaled = scale == 100 and Row(frame, row).is_percentage(column)
    return read_plain_number(raw, frame.sheet.decimal) / (1 if scaled else scale)


def read_band(raw: Raw, decimal: str) -> Band | None:
    """40, 40-44, 85+ or <50; None for other text."""
    value = read_value(raw, decimal)
    if isinstance(value, float):
        return value, None
    figure, text = r"([0-9]+(?:[.,][0-9]+)?)", re.sub(r"\s*(years?|yrs?)\b", "", value.casefold()).strip()
    figures = [read_number(digits, decimal) or 0.0 for digits in re.findall(figure, text)]
    if re.fullmatch(rf"{figure}\s*(?:[-–—]|to)\s*{figure}", text):
        return figures[0], figures[1]
    if re.fullmatch(rf"{figure}\s*(?:\+|and (?:over|older|above))|(?:≥|>=)\s*{figure}", text):
        return figures[0], math.inf
    if re.fullmatch(rf"(?:<|under)\s*{figure}", text):
        return -math.inf, figures[0] - _last_place(figures[0])
    if re.fullmatch(rf"(?:≤|<=)\s*{figure}", text):
        return -math.inf, figures[0]
    if re.fullmatch(rf"(?:>|over)\s*{figure}", text):
        return figures[0] + _JUST, math.inf
    return (figures[0], None) if re.fullmatch(figure, text) else None


def _last_place(figure: float) -> float:
    """1 for 44, and 0.1 for 24.9."""
    return next((10.0**-places for places in range(7) if round(figure, places) == round(figure, 9)), 0.0)


def _axis(frame: Frame, rows: list[int], column: str, reader: Reader) -> tuple[Key, list[int]]:
    """A key, and each row's position on it: -1 where its cell is at fault."""
    texts: dict[int, str] = {}
    bands: dict[int, Band] = {}
    for row in rows:
        raw = frame.raw(row, column)
        try:
            if raw is None:
                raise FormulaError(f"The {frame.heading(column)} is missing.", "Fill it in.")
            if band := read_band(raw, frame.sheet.decimal):
                bands[row] = band
            texts[row] = read_text(raw)
        except FormulaError as error:
            reader.problems.append(error.at(frame.place(row, column)))
    if 2 * len(bands) <= len(texts) or not bands:
        labels = {text.casefold(): text for text in texts.values()}
        order = {label: at for at, label in enumerate(labels)}
        return Key(column, tuple(labels.values())), [
            order.get(texts.get(row, "").casefold(), -1) for row in rows
        ]
    for row in texts.keys() - bands.keys():
        cause = f"'{texts[row][:40]}' is not a number or a band."
        reader.report(frame.place(row, column), cause, "Write 40, 40-44 or 85+; or start the row with #.")
    lasts = dict(sorted(bands.values(), key=lambda band: band[0]))
    starts, ends = list(lasts), []
    for at, (start, last) in enumerate(lasts.items()):
        following = starts[at + 1] if at + 1 < len(starts) else math.inf
        if last is None:  # a bare number runs to the next, and the last as far as the one before it did
            ends.append(following if following < math.inf else start + (start - starts[at - 1] if at else 1))
        else:  # 40-44 includes 44; 40-45 before 45-50 does not include 45
            touching = last == following or (following == math.inf and at and lasts[starts[at - 1]] == start)
            ends.append(
                last if touching or last > following else min(round(last + _last_place(last), 9), following)
            )
    position = {start: at for at, start in enumerate(starts)}
    for row, (start, last) in bands.items():
        at = position[start]
        if last != lasts[start] or ends[at] <= start or (at + 1 < len(starts) and ends[at] > starts[at + 1]):
            reader.report(frame.place(row, column), f"The band {texts[row]} overlaps another.", "Correct it.")
    positions = [position[bands[row][0]] if row in bands else -1 for row in rows]
    return Key(column, (), tuple(starts), tuple(ends)), positions


def _make_yearly(
    values: Floats,
    axis: int,
    ages: Key,
    frame: Frame,
    column: str,
    rows: dict[tuple[int, ...], int],
    reader: Reader,
) -> None:
    """Turns a column of a life table into yearly probabilities, in place, going by its heading."""
    heading, place = frame.heading(column), frame.place(frame.header, column)
    widths = np.ceil(ages.ends) - np.ceil(np.maximum(ages.starts, 0))
    banded = np.flatnonzero(np.isfinite(widths) & (widths > 1))
    if RATE.search(heading):
        values[:] = -np.expm1(-values)
    certain = math.isinf(ages.ends[-1]) and ages.starts[-1] < 100 and (values.take(-1, axis) == 1).any()
    wrong = np.argwhere((values < 0) | (values > 1))
    if RATE.search(heading) and WHOLE_BAND.search(heading) and not YEARLY.search(heading):
        remedy = "Head it '(yearly rate)' or '(probability over the band)'."
        reader.report(place, "This could be a rate for one year or a share of a whole band.", remedy)
    elif len(wrong):
        at = tuple(int(position) for position in wrong[0])
        cause = f"{values[at]:g} is not a probability of death."
        remedy = f"If the column is per 1,000 or per 100,000, say so in its heading: '{heading} per 1,000'."
        reader.report(frame.place(rows[at], column), cause, remedy)
    elif certain:
        last = next(row for at, row in rows.items() if at[axis] == len(ages.starts) - 1)
        cause = f"A probability of 1 for {ages.starts[-1]:g} and over would have everyone die at that age."
        remedy = "Use the table's column of rates (mx), headed '(rate)'; or add rows up to 100."
        reader.report(frame.place(last, column), cause, remedy)
    elif WHOLE_BAND.search(heading) and not YEARLY.search(heading):
        shape = [-1 if dimension == axis else 1 for dimension in range(values.ndim)]
        closed = widths[np.isfinite(widths)]
        years = np.where(np.isfinite(widths), widths, closed[-1] if len(closed) else 1)
        values[:] = 1 - (1 - values) ** (1 / years.reshape(shape))
    elif len(banded) and not (RATE.search(heading) or YEARLY.search(heading)):
        reader.report(
            place,
            f"The row for age {ages.starts[banded[0]]:g} covers {widths[banded[0]]:g} years, and the heading "
            "does not say whether its figure is for one year or for all of them.",
            f"Add any missing ages; or head it '{heading} (yearly probability)', '{heading} (rate)' or "
            f"'{heading} (probability over the band)'.",
        )

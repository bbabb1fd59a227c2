"""Covariance matrices as they are printed: a row a parameter, whole or as either triangle."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markov.arrays import Floats
from markov.errors import Place, collecting, located, refuse, suggest
from markov.formulas.parser import NAME
from markov.study.files.sheet import Raw, Sheet, as_text
from markov.study.inputs import Input
from markov.study.tables.cells import Reader, plain, read_plain_number
from markov.study.tables.frames import DerivedRow

MATRICES = "covariance_matrices"
Pairs = dict[frozenset[str], float]  # correlations, by the names in lower case


class _Line(NamedTuple):
    label: str
    place: Place
    figures: list[tuple[float, Place]]
    row: int


def read_matrices(sheet: Sheet, inputs: dict[str, Input], reader: Reader) -> Pairs:
    """Gives each parameter of a matrix its distribution in `inputs`: lognormal if its row is LN(name)."""
    pairs: Pairs = {}
    with collecting(reader.problems):
        for lines in _blocks(list(_lines(sheet))):
            _check_headings(sheet, lines)
            matrix = _matrix(lines)
            spread = np.sqrt(np.diag(matrix))
            if (spread == 1).all():
                reader.warn(
                    lines[0].place,
                    "Every variance here is 1.",
                    "If these are correlations, give covariances.",
                )
            names = [_give(line, sd, inputs, lines[0].label) for line, sd in zip(lines, spread, strict=True)]
            for first, second in zip(*np.tril_indices(len(names), -1), strict=True):
                pairs[frozenset((names[first], names[second]))] = (
                    matrix[first, second] / spread[first] / spread[second]
                )
    return pairs


def _lines(sheet: Sheet) -> Iterator[_Line]:
    """Those that hold figures. A cell may hold several, as when a console's text is pasted."""
    for row, cells in sorted(sheet.rows.items()):
        words: list[tuple[Raw, Place]] = [
            (word, sheet.place(row, at))
            for at, raw in sorted(cells.items())
            for word in (
                raw.split() if isinstance(raw, str) and not re.search(r"[^\W\d]\s+[^\W\d]|^#", raw) else [raw]
            )
        ]
        is_figure = [isinstance(plain(word, sheet), float) for word, _ in words]
        if any(is_figure) and not as_text(words[0][0]).startswith("#"):
            if is_figure[0]:
                raise refuse(words[0][1], "This row has no name.", "Start it with the name of its parameter.")
            figures = []
            for word, place in words[1 : len(words) - is_figure[::-1].index(True)]:
                with located(place):
                    figures.append((read_plain_number(word, sheet.decimal), place))
            yield _Line(as_text(words[0][0]), words[0][1], figures, row)


def _blocks(lines: list[_Line]) -> Iterator[list[_Line]]:
    """Their shapes tell them apart."""
    while lines:
        size = len(lines[0].figures)
        if size == 1:
            while size < len(lines) and len(lines[size].figures) > 1 and len(lines[size].figures) == size + 1:
                size += 1
        block, lines = lines[:size], lines[size:]
        yield block


def _check_headings(sheet: Sheet, lines: list[_Line]) -> None:
    """They may be the fitting program's own. But if they are the rows' names, they must be in that order."""
    above, labels = lines[0].row - 1, [line.label.casefold() for line in lines]
    words = [
        word.casefold()
        for _, raw in sorted(sheet.rows.get(above, {}).items())
        for word in as_text(raw).split()
    ]
    if sorted(words[-len(labels) :]) == sorted(labels) and words[-len(labels) :] != labels:
        cause = "The columns are in another order than the rows."
        raise refuse(sheet.place(above, max(sheet.rows[above])), cause, "Put both in one order.")


def _matrix(lines: list[_Line]) -> Floats:
    lengths, size = [len(line.figures) for line in lines], len(lines)
    upper = lengths == list(range(size, 0, -1))
    if not upper and lengths not in ([size] * size, list(range(1, size + 1))):
        cause = (
            f"The rows from here have {', '.join(map(str, lengths))} figures, which is no square or triangle."
        )
        raise refuse(lines[0].place, cause, "Give a row for each parameter.")
    matrix = np.full((size, size), np.nan)
    for row, line in enumerate(lines):
        for column, (value, place) in enumerate(line.figures, start=row * upper):
            mirror = matrix[row, column]
            if abs(value - mirror) > 1e-3 * abs(mirror) + 1e-12:
                cause = f"This is {value:g}, and its mirror image is {mirror:g}."
                raise refuse(
                    place, cause, "Give the covariance, which is symmetric, and not its Cholesky factor."
                )
            if row == column and value <= 0:
                raise refuse(place, f"{value:g} cannot be a variance.", "It must be more than 0.")
            matrix[row, column] = matrix[column, row] = value
    if np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[np.diag(matrix)] * 2)))[0] < -1e-10:
        raise refuse(
            lines[0].place, "These figures are not a covariance matrix.", "Check them, or give more digits."
        )
    return matrix


def _give(line: _Line, sd: float, inputs: dict[str, Input], first: str) -> str:
    logged = re.fullmatch(rf"(?:ln|log)\(({NAME})\)", line.label, re.IGNORECASE)
    typed = logged[1] if logged else line.label
    given, family = inputs.get(typed.casefold()), "lognormal" if logged else "normal"
    if given is None or given.row is None:
        known = [one.name for one in inputs.values() if not one.setting]
        raise refuse(line.place, f"There is no parameter '{typed[:40]}'.", suggest(typed, known))
    if given.row.given("sd") or given.text("distribution").casefold() not in ("", family):
        cause = f"{given.name} has another distribution or sd, at {given.row.place('distribution')}."
        raise refuse(line.place, cause, "Keep one.")
    texts = {"distribution": f"{family}({'LN(value)' if logged else 'value'}, {float(sd)!r})"}
    texts["group"] = given.text("group") or f"fit of {first}"
    row = DerivedRow(
        given.row.frame, given.row.number, given.row.values, texts, dict.fromkeys(texts, line.place)
    )
    inputs[typed.casefold()] = replace(given, row=row)
    return typed.casefold()

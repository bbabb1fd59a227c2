"""The formulas in a copy of a study."""

import re
from contextlib import suppress
from typing import NamedTuple

from markov.errors import FormulaError, InputError
from markov.formulas.curves import QUESTIONS
from markov.formulas.library import NOT_IN_EXCEL
from markov.formulas.parser import NAME, REFERENCE
from markov.formulas.spelling import defined_names, spell
from markov.formulas.tree import Expr, Substitution, name, substitute, walk
from markov.study.files.sheet import Live, Position, Raw, Sheet, as_text
from markov.study.inputs import Input
from markov.study.study import Study
from markov.study.tables.cells import plain
from markov.study.tables.frames import FORMULAS
from markov.study.tables.schema import Column


class ForExcel(NamedTuple):
    """For Excel to calculate."""

    text: str
    value: float | str


Content = float | str | ForExcel


class Speller:
    """Formulas as the copy will hold them: for Excel where it can show their values, and else as text."""

    def __init__(self, study: Study, for_excel: bool) -> None:
        from markov.study.references.following import addresses_of

        self._study, self.for_excel, self._addresses = (
            study,
            for_excel,
            addresses_of(study.sheets, study.kind),
        )
        self.names = defined_names(given.name for given in study.inputs.values() if given.row)
        self._spelled: dict[tuple[Sheet, Position], str] = {}
        for sheet in study.sheets.values():
            for position, formula in sheet.formulas.items():
                with suppress(FormulaError):
                    self._spelled[sheet, position] = self._addresses.spelled(formula.text, sheet, position[0])
        self._referred = {sheet for sheet in study.sheets.values() if sheet.referred}
        for reference in re.findall(REFERENCE, " ".join(self._spelled.values())):
            with suppress(FormulaError):
                self._referred.add(self._addresses.area(reference).sheet)
        self._frozen = {frozen.place for frozen in study.frozen}
        self._values: dict[str, Expr] = {}
        self._shown: dict[str, bool] = {}
        with suppress(InputError):  # a faulty study is no less worth copying
            self._values = study.scope.values

    def is_referred_to(self, sheet: Sheet) -> bool:
        return sheet in self._referred or bool(self._frozen and self.for_excel)

    def formula(
        self,
        sheet: Sheet,
        position: Position,
        column: Column | None,
        given: Input | None,
        *,
        of_figures: bool,
    ) -> Content | None:
        raw, spelled = sheet.rows[position[0]][position[1]], self._spelled.get((sheet, position))
        is_range = bool(given and column and column.name in ("low", "high", "sd"))
        if spelled is not None and self.for_excel:
            return ForExcel(self._named(spelled), self._value(raw, sheet.formulas[position].saved))
        if spelled is not None and sheet.place(*position) not in self._frozen:
            is_formula = bool(column and column.kind in (*FORMULAS, "raw")) and isinstance(raw, float | Live)
            if given and is_range:
                spelled = re.sub(rf"(?i)(?<![\w.]){re.escape(given.name)}(?![\w.(!])", "value", spelled)
            if is_formula or isinstance(raw, Live) or not of_figures:
                return (
                    spelled
                    if is_formula and re.fullmatch(r"[\w.*/ ]*", spelled) and "*" in spelled
                    else f"={spelled}"
                )
        if self.for_excel and given and given.row and column and (is_range or column.name == "value"):
            formula = given.row[column.name] if is_range else given.formula
            return self._from_text(raw, formula, given.name.casefold(), sheet)
        return None

    def _value(self, raw: Raw, saved: Raw | None) -> float | str:
        value = Substitution(self._values)(raw.formula) if isinstance(raw, Live) else None
        shown = value.value if value and value.op in ("number", "text") else saved if value else raw
        return shown if isinstance(shown, float | str) else ""

    def _named(self, formula: str, value: str = "value") -> str:
        names = self.names | {"value": self.names.get(value, value)}
        words = rf'"[^"]*"|{REFERENCE}|[0-9.]+[eE][-+]?[0-9]+|[\w.]+\s*\(|({NAME})'
        formula = re.sub(r"_xl\w\w\.", "", formula)
        return "=" + re.sub(words, lambda word: names.get((word[1] or "").casefold(), word[0]), formula)

    def _is_shown(self, key: str) -> bool:
        """Whether Excel will have a value in this input's cell."""
        if key not in self._shown:
            self._shown[key], given = False, self._study.inputs.get(key)
            if given and given.row and given.formula and key in self._values:
                raw, sheet = given.row["value"], given.row.frame.sheet
                plain_value = (
                    isinstance(plain(raw, sheet), float) or bool(given.choices) or isinstance(raw, Live)
                )
                self._shown[key] = plain_value or bool(self._from_text(raw, given.formula, key, sheet))
        return self._shown[key]

    def _from_text(self, raw: Raw, formula: Expr | None, own: str, sheet: Sheet) -> ForExcel | None:
        if (
            formula is None
            or not isinstance(plain(raw, sheet), str)
            or (formula.is_text and not formula.names)
        ):
            return None
        typed, formula = as_text(raw), substitute(formula, value=name(own))
        calls = {call.upper() for call in re.findall(r"([\w.]+)\s*\(", typed)}
        if calls & {*QUESTIONS, *map(str.upper, self._study.lookups)} or not all(
            map(self._is_shown, formula.names)
        ):
            return None
        value = Substitution(self._values)(formula)
        if value.op not in ("number", "text") or typed.casefold() in ("yes", "no"):
            return None
        if calls & {*NOT_IN_EXCEL, "LOGNORM.DIST", "NORM.S.DIST"} or not re.fullmatch(
            r'[\w.+\-*/^&=<>(),%" ]*', typed, re.ASCII
        ):
            if any(
                node.op == "lookup"
                or (node.op.islower() and node.op not in ("number", "text", "name", "negate"))
                for node in walk([formula])
            ):
                return None
            typed = spell(
                formula,
                lambda node: node.value if node.op == "name" else None,
                lambda *_: "",
                exact=lambda _: True,
            )
        return ForExcel(self._named(typed.removeprefix("="), own), value.value) if len(typed) < 4000 else None

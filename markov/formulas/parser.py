"""Reads a formula, spelled as in Excel, into a tree. Nothing is ever passed to `eval`."""

import itertools
import math
import re
from collections.abc import Callable, Mapping

from markov import limits
from markov.errors import FormulaError, suggest
from markov.formulas.functions import COMPARISONS, OPERATIONS
from markov.formulas.lookup import Lookup
from markov.formulas.tree import ONE, ZERO, Expr, apply, look_up, name, number, rate_to_probability, text

Warn = Callable[[tuple[str, str]], None]  # takes a cause and a remedy
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})
    |"(?P<text>(?:[^"]|"")*)"|(?P<sign><>|<=|>=|[-+*/^&=<>(),;%]))""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "“": '"', "”": '"', "≤": "<=", "≥": ">="})
_LEVELS = (COMPARISONS, ("&",), ("+", "-"), ("*", "/"), ("^",))

# Conversions, each with an optional last argument: the length of time, 1 if left out.
_CONVERSIONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "RATE_TO_PROB": lambda rate, years: rate_to_probability(rate * years),
    "PROB_TO_RATE": lambda probability, years: -apply("LN", 1 - probability) / years,
    "RESCALE_PROB": lambda probability, factor: 1 - (1 - probability) ** factor,
}
FUNCTIONS = (*(key for key in OPERATIONS if key.isupper()), *_CONVERSIONS, "INTERPOLATE")


def parse(formula: str, tables: Mapping[str, Lookup] | None = None, warn: Warn = lambda *_: None) -> Expr:
    """The tree of a formula. `tables` holds the look-up tables, by their names in lower case."""
    if len(formula) > limits.FORMULA_LENGTH:
        cause = f"The formula has {len(formula):,} characters; the limit is {limits.FORMULA_LENGTH:,}."
        raise FormulaError(cause, "Split it into parameters.")
    parser = _Parser(formula.translate(_TYPOGRAPHY).strip().removeprefix("=").strip(), tables or {}, warn)
    _check_commas(formula, warn)
    tree = parser.level(0)
    if parser.tokens:
        raise parser.unexpected()
    return tree


def _check_commas(formula: str, warn: Warn) -> None:
    """Where a function takes more or fewer arguments, a decimal comma would pass for a separator."""
    bare, remedy = (
        re.sub(r'"[^"]*"', '""', formula),
        "Write decimals with a point, or a space after the comma.",
    )
    conversion = rf"(?:{'|'.join(_CONVERSIONS)})\(\s*"
    if slip := re.search(rf"(?:{conversion}|[*/^]\s*)(0,[0-9]+)\s*\)|{conversion}(0,[0-9]+)", bare, re.I):
        raise FormulaError(f"'{slip[1] or slip[2]}' could be one number or two.", remedy)
    spaced = r"|(?:MIN|MAX|SUM)\([^()]*, [^()]*?(?<![\w.])([0-9]+,[0-9]+)(?![\w.])"
    if slip := re.search(rf"{conversion}(?:[^(),]*\*)?([0-9]+,[0-9]+)\s*\){spaced}", bare, re.I):
        warn((f"'{slip[1] or slip[2]}' is read as two numbers.", remedy))
    if slip := re.search(r"(?<![\w.])([1-9][0-9]{0,2})\.000(?![0-9eE])", bare):
        warn((f"'{slip[0]}' is read as {slip[1]}.", f"Write {slip[1]} or {slip[1]}000."))


class _Parser:
    """Recursive descent with Excel's precedence: a minus sign binds tighter than ^, which runs leftward."""

    def __init__(self, formula: str, tables: Mapping[str, Lookup], warn: Warn) -> None:
        self.tables, self.warn, self.depth = tables, warn, 0
        self.separators: set[str] = set()
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(formula):
            match = _TOKEN.match(formula, position)
            if match is None:
                cause = f"The formula cannot be read at '{formula[position:].strip()[:20]}'."
                remedy = "Use numbers, names, + - * / ^, brackets and functions; text goes in double quotes."
                raise FormulaError(cause, remedy)
            kind = str(match.lastgroup)
            self.tokens.append((kind, match[kind]))
            position = match.end()
        self.tokens.reverse()

    def take(self, *signs: str) -> str | None:
        if self.tokens and self.tokens[-1][0] == "sign" and self.tokens[-1][1] in signs:
            return self.tokens.pop()[1]
        return None

    def unexpected(self) -> FormulaError:
        if not self.tokens:
            return FormulaError("The formula ends too soon.", "Complete it, and close every bracket.")
        token = self.tokens[-1][1]
        remedy = "Check the brackets, and put an operator such as * between values."
        if token == ",":
            remedy = "Inside a formula, write decimals with a point and no thousands separator."
        return FormulaError(f"The formula has an unexpected '{token[:20]}'.", remedy)

    def level(self, level: int) -> Expr:
        if level == len(_LEVELS):
            return self.signed()
        left, count = self.level(level + 1), 0
        while sign := self.take(*_LEVELS[level]):
            if level == 0 and count:
                raise FormulaError("Comparisons cannot be chained.", "Write AND(a < b, b < c).")
            left, count = apply(sign, left, self.level(level + 1)), count + 1
        return left

    def signed(self) -> Expr:
        negative = False
        while sign := self.take("-", "+"):
            negative ^= sign == "-"
        value = self.atom()
        while self.take("%"):
            value = value / 100
        if negative and self.tokens[-1:] == [("sign", "^")]:
            self.warn(("As in Excel, -x^y means (-x)^y.", "Write -(x^y) or (-x)^y to say which is meant."))
        return -value if negative else value

    def atom(self) -> Expr:
        if self.take("("):
            inside = self.bracketed()
            if len(inside) != 1:
                raise FormulaError("Brackets must hold one value.", "Write decimals with a point.")
            return inside[0]
        if not self.tokens or self.tokens[-1][0] == "sign":
            raise self.unexpected()
        kind, token = self.tokens.pop()
        if kind == "number":
            if re.match(r"0[0-9]", token):
                cause = f"'{token[:20]}' looks like the end of a number with a comma in it."
                remedy = "Inside a formula, write decimals with a point and no thousands separator."
                raise FormulaError(cause, remedy)
            if not math.isfinite(float(token)):
                raise FormulaError(f"{token[:20]} is too large.", "The limit is 1.8E+308.")
            return number(float(token))
        if kind == "text":
            return text(token.replace('""', '"'))
        if self.take("("):
            return self.call(token, self.bracketed())
        return {"TRUE": ONE, "FALSE": ZERO}.get(token.upper()) or name(token)

    def bracketed(self) -> list[Expr]:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            cause = f"Brackets are nested deeper than the limit of {limits.FORMULA_DEPTH}."
            raise FormulaError(cause, "Split the formula into parameters.")
        values = [self.level(0)]
        while separator := self.take(",", ";"):
            self.separators.add(separator)
            if len(self.separators) > 1:
                cause = "The formula mixes commas and semicolons."
                raise FormulaError(cause, "Inside a formula, write decimals with a point.")
            values.append(self.level(0))
        if not self.take(")"):
            raise self.unexpected()
        self.depth -= 1
        return values

    def call(self, function: str, arguments: list[Expr]) -> Expr:
        upper, table = function.upper(), self.tables.get(function.casefold())
        if table is not None:
            if len(arguments) == len(table.keys) - 1 and table.default:
                arguments.append(text(table.default))
            if len(arguments) != len(table.keys):
                cause = f"Table {table.name} takes {len(table.keys)} key(s), not {len(arguments)}."
                raise FormulaError(cause, f"Write {table.name}({', '.join(key.name for key in table.keys)}).")
            return look_up(table, arguments)
        if upper == "LOG":
            raise FormulaError("LOG is base 10 in Excel and base e in R.", "Write LN or LOG10.")
        if upper not in FUNCTIONS:
            known = [*FUNCTIONS, *(known_table.name for known_table in self.tables.values())]
            cause = f"'{function[:40]}' is no function or look-up table."
            raise FormulaError(cause, suggest(function, known), function)
        if upper == "INTERPOLATE":
            return _interpolate(arguments[0], arguments[1::2], arguments[2::2])
        fewest, most = (1, 2) if upper in _CONVERSIONS else (OPERATIONS[upper].fewest, OPERATIONS[upper].most)
        if not fewest <= len(arguments) <= most:
            count = fewest if fewest == most else f"{fewest} to {most}"
            cause = f"{upper} takes {count} argument(s), not {len(arguments)}."
            raise FormulaError(cause, "Check the commas; decimals are written with a point.")
        if upper in _CONVERSIONS:
            return _CONVERSIONS[upper](arguments[0], arguments[1] if len(arguments) > 1 else ONE)
        return apply(upper, *arguments)


def _interpolate(at: Expr, xs: list[Expr], ys: list[Expr]) -> Expr:
    """Straight lines between points, and level beyond the first and the last."""
    known = [x.value for x in xs if x.op == "number"]
    if len(xs) != len(ys) or len(xs) < 2 or known != sorted(set(known)):
        cause = "INTERPOLATE needs points in rising order."
        raise FormulaError(cause, "Write INTERPOLATE(x, x1, y1, x2, y2, ...).")
    value = ys[0]
    for (left, low), (right, high) in itertools.pairwise(zip(xs, ys, strict=True)):
        value = value + (high - low) * apply("MIN", apply("MAX", (at - left) / (right - left), 0), 1)
    return value

"""Numbers as people type them: 3%, $1,330.14, 1 330,14, (25)."""

import math
import re
from functools import cache, lru_cache

from markov.errors import FormulaError

_CURRENCY = r"(?:(?:US|CA|C|AU|A|NZ|R)?\$|[€£¥₹]|USD|CAD|EUR|GBP|CHF|AUD)"
_NUMBER = re.compile(
    rf"""(?P<sign>[-+]?)\s?(?:{_CURRENCY}\s?(?P<late>-?))?(?P<digits>[0-9.,](?:[0-9.,]|[ '](?=[0-9]{{3}}))*)
    (?P<exponent>[eE][-+]?[0-9]+)?\s?(?:(?P<percent>[%‰])|{_CURRENCY})?""",
    re.VERBOSE,
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u202f": " ", "\u2009": " ", "\xa0": " ", "’": "'"})
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_MONTH = "(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}"
_DATE = re.compile(
    rf"[0-9]{{1,2}}[-. /]+{_MONTH}(?:[-. /]+[0-9]{{2,4}})?|{_MONTH}[-/][0-9]{{2,4}}"
    r"|(?:[0-9]{1,2}([-/.])[0-9]{1,2}\1(?:20|19)?[0-9]{2}|[0-9]{4}-[0-9]{2}-[0-9]{2})(?:[ T][0-9:]+)?",
    re.IGNORECASE,
)
DATE = (
    "The cell holds a date. Excel turns text such as 1-2 or 3/4 into one.",
    "Format the cell as Text and type it again, or start it with an apostrophe.",
)


def looks_like_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


@cache
def _well_formed(mark: str) -> re.Pattern[str]:
    group = re.escape("," if mark == "." else ".")
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    if mark == ".":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    return re.compile(rf"({grouped}|[0-9]*)(?:{re.escape(mark)}([0-9]*))?")


def _reading(digits: str, mark: str) -> str | None:
    """The digits as Python writes them, if they are well formed with this decimal mark."""
    match = _well_formed(mark).fullmatch(digits)
    if match is None or not (match[1] or match[2]):
        return None
    return f"{re.sub('[^0-9]', '', match[1])}.{match[2] or 0}"


def decimal_mark(text: str) -> str:
    """The decimal mark that this text proves, if it is a number that can be read only one way."""
    match = _NUMBER.fullmatch(text.translate(_PLAIN)) if len(text) < 40 else None
    marks = [mark for mark in ".," if match and _reading(match["digits"], mark)]
    return marks[0] if len(marks) == 1 else ""


@lru_cache(maxsize=1 << 15)
def read_number(text: str, decimal: str = "") -> float | None:
    """The number, or None if the text is not one. `decimal` is as `Sheet.decimal` gives it."""
    text = text.translate(_PLAIN).strip()
    if re.fullmatch(r"\([^-+()]{1,40}\)", text) and _NUMBER.fullmatch(text[1:-1].strip()):
        text = "-" + text[1:-1].strip()  # an accountant's negative
    match = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if match is None:
        return None
    digits = match["digits"]
    # Where the euro is used, or a currency is written after the amount, a point often marks thousands.
    continental = "." in digits and re.search(rf"€|EUR|R\$|[0-9] ?{_CURRENCY}", text)
    unsettled = decimal != "." and (decimal or "," in digits)
    if _EITHER.fullmatch(digits) and not match["exponent"] and (unsettled or continental):
        cause = f"'{text}' could be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}."
        remedy = f"Write {re.sub('[.,]', '', digits)} for the thousands; for the decimal, add a 0 at the end."
        raise FormulaError(cause, remedy)
    reading = _reading(digits, ".") or _reading(digits, ",")
    if reading is None:
        return None
    sign = "-" if "-" in (match["sign"], match["late"]) else ""
    shift = {"%": 2, "‰": 3, None: 0}[match["percent"]]
    value = float(f"{sign}{reading}e{int((match['exponent'] or 'e0')[1:]) - shift}")
    if not math.isfinite(value):
        raise FormulaError(f"{text[:20]} is too large.", "The limit is 1.8E+308.")
    return value

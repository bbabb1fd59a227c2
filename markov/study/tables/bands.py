"""Ages and other numeric keys, as publishers print them: 40, 40-44, 85+, <1 year, 45 Jahre."""

import math
import re
from functools import lru_cache

from markov.study.files.numbers import read_number
from markov.study.files.sheet import Raw
from markov.study.tables.cells import read_value

_YEARS = r"\s*(?<![a-z])(years?( old)?|yrs?|y|jahre?n?|ans?|a[nñ]os?|ann[io]|jaar|år|lat)(?!\w)|[歳岁세]"
_AND_OVER = r"\+|(?:and|or|&) (?:over|older|above|more)|(?:und|oder) (?:mehr|älter)|(?:et|ou) plus|[yo] más"
_AND_OVER += "|[eo] più|(?:en|of) ouder|以上|plus|u\\. ?(?:mehr|älter)"
# What is printed around an age: a word before it, a footnote's mark, and dots that lead to the figures.
_AROUND = r"^age[ds]?\s+|\s*\[[a-z0-9 ]+\]$|[*†]+$|(?:\s*[.…]){2,}$"
Band = tuple[float, float | None]  # its first value, and its last if that was given


_JUST = 1e-7  # >7 starts just above 7


def read_band(raw: Raw, decimal: str) -> Band | None:
    """40, 40-44, 85+ or <50; None for other text."""
    value = read_value(raw, decimal)
    return (value, None) if isinstance(value, float) else _band_in(value, decimal)


@lru_cache(maxsize=1024)  # a table has the same bands for each sex and group
def _band_in(value: str, decimal: str) -> Band | None:
    figure = r"([0-9]+(?:[.,][0-9]+)?)"
    text = re.sub(_YEARS, "", re.sub(_AROUND, "", value.casefold())).strip()
    figures = [read_number(digits, decimal) or 0.0 for digits in re.findall(figure, text)]
    if re.fullmatch(rf"{figure}\s*(?:[-–—−]|to|bis|bis unter|to under|à|a|tot)\s*{figure}", text):
        return figures[0], figures[1]
    if re.fullmatch(rf"{figure}\s*(?:{_AND_OVER})|(?:≥|>=)\s*{figure}", text):
        return figures[0], math.inf
    if re.fullmatch(rf"(?:<|under|unter|less than|moins de)\s*{figure}", text):
        return -math.inf, figures[0] - last_place(figures[0])
    if re.fullmatch(rf"(?:≤|<=)\s*{figure}", text):
        return -math.inf, figures[0]
    if re.fullmatch(rf"(?:>|over)\s*{figure}", text):
        return figures[0] + _JUST, math.inf
    return (figures[0], None) if re.fullmatch(rf"{figure}[-–]?", text) else None


def last_place(figure: float) -> float:
    """1 for 44, and 0.1 for 24.9."""
    return next((10.0**-places for places in range(7) if round(figure, places) == round(figure, 9)), 0.0)

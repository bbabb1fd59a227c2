"""What the heading of a column of figures says about them: their units, whose they are, and of when."""

import re

_WORDS = {"k": 1e3, "cent": 1e2, "hundred": 1e2, "thousand": 1e3, "hundred thousand": 1e5, "million": 1e6}
_PER = re.compile(
    r"""(?:(?<![a-z])(?:per|je|pro|pour|por)|(?-i:Per)|/)[ _]?(?:
        (?:10\^|1e\+?0?)(?P<power>[2-6])
        |(?P<count>1(?:[ ,._']?0){0,6})?[ _]?
            (?P<word>k|cent|hundred[ ]thousand|hundred|thousand|million)(?![a-z])
        |(?P<plain>1(?:[ ,._']?0){2,6})
            (?![,.]?[0-9]|[ ][0-9]{3}(?![0-9]))  # the number goes on
            (?![ ]?(?:[mkµ]?g|mcg|m?l|iu|units?)(?![a-z]))  # a dose
    )
    |(?<![0-9])(?:(?<![0-9][ ])%|%$)|(?P<mille>‰)|percent(?:age)?(?![a-z])  # but not 95% CI""",
    re.IGNORECASE | re.VERBOSE,
)
RATE = re.compile(r"(?<![a-z])(rates?|n?m[ _(]?x\)?|mu|μ|hazard|person.years)(?![a-z])", re.I)
WHOLE_BAND = re.compile(
    r"(?:5|five|10|ten).years?(?!s?.(?:age|band|group|interval))|[n5]qx|(?:over|in|per).(?:the.)?(?:band|interval)",
    re.I,
)
YEARLY = re.compile(r"yearly|annual|(?:per|a).year", re.I)
_SEXES = {
    "male": r"males?|m[ae]n|mle|m[äa]nnlich\w*|m[äa]nner|mannen|hommes?|hombres?|maschi|uomini|mltper",
    "female": r"females?|wom[ae]n|fmle|weiblich\w*|frauen|vrouwen|femmes?|mujer(?:es)?|femmine|donne|fltper",
    "total": r"total[e]?|totaal|both(?: sexes)?|btsx|all sexes|insgesamt|zusammen|ensemble|ambos sexos|"
    r"bltper|^persons$|^all(?: persons)?$",
}
_YEAR = r"(?:1[7-9]|2[01])[0-9]{2}"
PERIOD = re.compile(rf"(?<![0-9.,])({_YEAR})(?:\s*(?:[-–/_]|to|bis)\s*({_YEAR}|[0-9]{{2}}))?(?![0-9])")


def _words(heading: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", heading).casefold()


def sex_in(heading: str) -> str:
    """male, female or total; '' if it names none, or both, as a title over the two does."""
    named = [sex for sex, words in _SEXES.items() if re.search(rf"\b(?:{words})\b", _words(heading))]
    return "" if named[:2] == ["male", "female"] else next(iter(named), "")


def period_in(heading: str) -> tuple[int, int] | None:
    """The first and last year of 2019, 2018-2020 or 2021/23. A date of issue does not count."""
    heading = re.split(r"(?i)last modified|©|published|released|stand:|generated|copyright|source:", heading)[
        0
    ]
    match = PERIOD.search(_PER.sub(" ", heading))
    if match is None:
        return None
    first, last = int(match[1]), int(match[2] or match[1])
    return first, max(first, last if last > 99 else first + (last - first) % 100)


def other_words(heading: str) -> str:
    """What it says besides a sex, a period and a multiple."""
    sexes = "|".join(_SEXES.values())
    rest = re.sub(rf"\b(?:{sexes})\b", " ", _words(PERIOD.sub(" ", _PER.sub(" ", heading))))
    return " ".join(re.findall(r"[^\W\d]{2,}", rest))


def multiple_in(heading: str) -> float:
    """What the figures have been multiplied by."""
    match = _PER.search(heading)
    if match is None:
        return 1.0
    if match["power"]:
        return 10.0 ** int(match["power"])
    if not (match["word"] or match["plain"]):
        return 1e3 if match["mille"] else 1e2
    count = float(re.sub("[^0-9]", "", match["count"] or match["plain"] or "1"))
    return count * _WORDS.get((match["word"] or "").casefold(), 1)


def without_units(heading: str, life_table: bool) -> str:
    label = re.sub(r"\(.*?\)|\[.*?\]", " ", heading) if life_table or _PER.search(heading) else heading
    for pattern in (_PER, *((RATE, WHOLE_BAND, YEARLY, re.compile("probability|deaths?")) * life_table)):
        label = pattern.sub(" ", label)
    return " ".join(label.split()).strip(" ,:_-") or heading

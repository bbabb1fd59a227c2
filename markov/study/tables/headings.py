"""What the heading of a column of figures says about their units."""

import re

_WORDS = {"k": 1e3, "cent": 1e2, "hundred": 1e2, "thousand": 1e3, "hundred thousand": 1e5, "million": 1e6}
_PER = re.compile(
    r"""(?:(?<![a-z])per|(?-i:Per)|/)[ _]?(?:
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
RATE = re.compile(r"(?<![a-z])(rates?|n?mx|hazard|person.years)(?![a-z])", re.I)
WHOLE_BAND = re.compile(
    r"(?:5|five|10|ten).years?(?!s?.(?:age|band|group|interval))|[n5]qx|(?:over|in|per).(?:the.)?(?:band|interval)",
    re.I,
)
YEARLY = re.compile(r"yearly|annual|(?:per|a).year", re.I)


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

"""The items of CHEERS 2022, each with the sections that answer it and what is left to the author.

The items' names are those of Husereau et al., BMJ 2022;376:e067975. The remarks are this project's own.
"""

from collections.abc import Sequence

from markov.report.document import CAUTION, Block, Column, Page, Table, Text, shaded
from markov.study.files.sheet import key

CHECKLIST = "CHEERS 2022 checklist"
AUTHORS = "For the author to write"
_INPUTS, _TABLES = "Appendix A. Inputs", "Appendix B. The model's tables"
_OTHERS = "with patients and others affected by the study"
# The name; the headings that speak to it, if the document has them; and what they cannot say.
_ITEMS: tuple[tuple[str, tuple[str, ...], str], ...] = (
    ("Title", ("The title",), "See that it names what is compared."),
    ("Abstract", ("Summary",), "Add the context and the methods."),
    ("Background and objectives", ("Question",), "Say what is asked, and why it matters now."),
    ("Health economic analysis plan", (), "Say whether there was one, and where it is."),
    ("Study population", ("Population",), "Describe who these people are."),
    ("Setting and location", (), "Say where the decision applies."),
    ("Comparators", ("Strategies",), "Say why these were chosen."),
    ("Perspective", ("Perspective",), "Say whose it is, and why."),
    ("Time horizon", ("Time horizon",), "Say why it is long enough."),
    ("Discount rate", ("Discounting",), "Say why these rates."),
    ("Selection of outcomes", ("Outcomes and the decision rule",), ""),
    ("Measurement of outcomes", (), "Say how the sources measured them."),
    ("Valuation of outcomes", (), "Say whose preferences the utilities reflect, and how they were found."),
    (
        "Measurement and valuation of resources and costs",
        (_INPUTS, _TABLES),
        "Say how the prices were found.",
    ),
    (
        "Currency, price date, and conversion",
        ("Currency and prices",),
        "See that the price year and any conversion are given.",
    ),
    (
        "Rationale and description of model",
        ("Model", _TABLES),
        "Say why this structure, and who may have it.",
    ),
    (
        "Analytics and assumptions",
        ("Verification", "Comparison with published figures"),
        "Say how the data were prepared and extrapolated.",
    ),
    (
        "Characterising heterogeneity",
        ("Subgroups",),
        "Say which differences between people were examined, if any.",
    ),
    ("Characterising distributional effects", (), "Say whether it was examined who gains and who loses."),
    ("Characterising uncertainty", ("Uncertainty",), ""),
    (f"Approach to engagement {_OTHERS}", (), "Say who was involved, and how."),
    ("Study parameters", (_INPUTS,), ""),
    ("Summary of main results", ("Base case",), ""),
    (
        "Effect of uncertainty",
        ("One-way sensitivity analysis", "Probabilistic sensitivity analysis"),
        "Add other discount rates and horizons, if they were not varied.",
    ),
    (f"Effect of engagement {_OTHERS}", (), "Say what their involvement changed."),
    (
        "Study findings, limitations, generalisability, and current knowledge",
        ("Answer", "Limits"),
        "Discuss them beside other studies.",
    ),
    ("Source of funding", (), "Name the funder and its part."),
    ("Conflicts of interest", (), "Declare them."),
)


def checklist(pages: Sequence[Page]) -> list[Block]:
    """A heading with an item's own name answers it too, so a row of About can."""
    places = {"the_title": "The title"} | {key(page.name): page.name for page in pages}
    for page in pages:
        headings = (text.text for text in page.blocks if isinstance(text, Text) and "heading" in text.style)
        places = {key(heading): f"{page.name}: {heading}" for heading in headings} | places
    where = [
        "; ".join(
            dict.fromkeys(places[key(heading)] for heading in (*headings, name) if key(heading) in places)
        )
        for name, headings, _ in _ITEMS
    ]
    columns = [
        Column("Item", range(1, len(_ITEMS) + 1)),
        Column("Topic", [name for name, *_ in _ITEMS]),
        Column("Reported in", [place or AUTHORS for place in where]),
        Column("Left to the author", [remark for *_, remark in _ITEMS]),
    ]
    note = "The items are those of Husereau et al., BMJ 2022;376:e067975."
    return [
        Table("Where each item is reported", columns, note, shaded([not place for place in where], CAUTION))
    ]

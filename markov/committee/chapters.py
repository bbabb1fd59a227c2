"""Which of the analyses' pages go into the document, and in what order."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from markov.committee.cheers import CHECKLIST, checklist
from markov.committee.evidence import OPTIONAL, Evidence
from markov.committee.methods import methods
from markov.report.document import Block, Column, Page, Table, Text
from markov.report.renderers.blocks import without_warnings
from markov.report.words import Words, counted, joined
from markov.study.files.sheet import key

_MOST_ROWS = 40  # of a table of results that is not on an analysis's first page
_WORDED = ("title", "question", "perspective", "currency", "price_year", "caveat", "how_to_edit")  # of About
_DETAIL = ("Pairwise ICERs", "Outcomes by category", "Adherence", "Trace", "Expected loss")
_APART = {
    "Inputs that are calculated": ("Formula",),
    "Ranges and distributions, in which 'value' is the input's own": ("Low", "High", "Distribution", "Sd"),
}
_BY_YEAR = "Year by year"
_CITED = 20  # letters: a longer source is given once, and cited by its number


def opening(evidence: Evidence) -> list[Text]:
    study, reports = evidence.study, evidence.reports
    texts = [Text(evidence.words.heading, "title"), Text("An economic evaluation", "subtitle")]
    if reports["check"].failed:
        texts.append(
            Text("Warning: the model failed a check. See Validation before using any figure.", "warning")
        )
    texts += [Text(f"Warning: {warning}", "warning") for warning in study.warnings]
    for report in reports.values():
        others = without_warnings(report.pages[0].blocks, study.warnings)
        texts += [text for text in others if isinstance(text, Text) and text.style == "warning"]
    return list(dict.fromkeys(texts))


def chapters(evidence: Evidence) -> list[Page]:
    study = evidence.study
    notes = [row for row in study.rows("About") if key(row["item"]) not in _WORDED and row.text("text")]
    pages = [
        Page("Summary", list(_summary(evidence))),
        Page("Methods", methods(evidence)),
        Page("Results", list(_results(evidence))),
        Page("Sensitivity analyses", [*_section(evidence, "dsa"), *_section(evidence, "psa")]),
        Page("Validation", list(_validation(evidence))),
        Page("Limits", list(_limits(evidence))),
    ]
    stated = [
        text
        for row in notes
        for text in (Text(row["item"][:1].upper() + row["item"][1:], "heading"), Text(row.text("text")))
    ]
    return [*pages, Page("Notes from the study", stated)] if stated else pages


def appendices(evidence: Evidence, body: list[Page]) -> list[Page]:
    sources: dict[str, int] = {}
    parameters, *tables, provenance = (
        [block for block in page.blocks if isinstance(block, Table)] for page in evidence.inputs
    )
    pages = [
        Page("Appendix A. Inputs", [_cited(part, sources) for table in parameters for part in _parts(table)]),
        Page("Appendix B. The model's tables", [_cited(table, sources) for page in tables for table in page]),
    ]
    columns = [
        Column("Cited as", [f"[{number}]" for number in sources.values()]),
        Column("Source", list(sources)),
    ]
    about = {key(row["item"]) for row in evidence.study.rows("About")}
    items, texts = (column.values for column in provenance[0].columns)
    kept = {
        item: text for item, text in zip(items, texts, strict=True) if key(item) not in (*about, "analysis")
    }
    origin = Table(
        "What this document was made from", [Column("Item", list(kept)), Column("Value", list(kept.values()))]
    )
    pages.append(
        Page("Appendix C. Sources", [*[Table("Sources of the inputs", columns)] * bool(sources), origin])
    )
    return [*pages, Page(f"Appendix D. {CHECKLIST}", checklist([*body, *pages]))]


def _parts(table: Table) -> Iterator[Table]:
    """Few inputs have a formula or a range, so those columns make tables of their own."""
    name, *columns = table.columns
    apart = [heading for headings in _APART.values() for heading in headings]
    yield replace(table, columns=[name, *(column for column in columns if column.heading not in apart)])
    for title, headings in _APART.items():
        part = [column for column in columns if column.heading in headings]
        if rows := [row for row in range(len(table)) if any(column.values[row] != "" for column in part)]:
            texts = [[column.shown(column.values[row]) for row in rows] for column in (name, *part)]
            yield Table(title, list(map(Column, [column.heading for column in (name, *part)], texts)))


def _cited(table: Table, sources: dict[str, int]) -> Table:
    def citation(source: str) -> str:
        return f"[{sources.setdefault(source, len(sources) + 1)}]" if len(source) > _CITED else source

    columns = [
        Column(column.heading, map(citation, column.values)) if key(column.heading) == "source" else column
        for column in table.columns
        if column.heading != "Cell"
    ]
    return replace(table, columns=columns)


def _summary(evidence: Evidence) -> Iterator[Block]:
    study, reports = evidence.study, evidence.reports
    if question := study.about("question"):
        yield from (Text("Question", "heading"), Text(question))
    yield Text("Answer", "heading")
    lead, *rest = reports["run"].summary
    yield from (Text(lead, "lead"), Text(" ".join(rest)))
    if "project" in reports:
        yield Text(f"{_BY_YEAR}. {' '.join(reports['project'].summary)}")
    if changes := [*study.scenarios, *(f"{name} = {value}" for name, value in study.overrides.items())]:
        yield Text(f"All results are with {joined(changes)}.")
    yield Text("How sure it is", "heading")
    for name, sentences in (("dsa", 1), ("psa", 2)):
        told = f"{OPTIONAL[name]}. {' '.join(reports[name].summary[:sentences])}" if name in reports else ""
        yield Text(told or evidence.omitted[name], "bullet")
    if (one_way := evidence.results.get("dsa")) is not None and "scenario" in one_way.coords:
        best, *others = one_way.scenario_preferred.values
        scenarios = zip(one_way.scenario.values[1:], others, strict=True)
        changed = joined(f"{other} under {scenario}" for scenario, other in scenarios if other != best)
        verdict = f"Another strategy is preferred: {changed}" if changed else f"{best} is preferred under all"
        yield Text(f"Scenarios ({len(others)} run). {verdict}.", "bullet")
    if caveat := study.about("caveat"):
        yield Text(caveat, "bullet")


def _blocks(
    evidence: Evidence, name: str, wanted: Callable[[Page], bool], first_title: str
) -> Iterator[Block]:
    """An analysis's sentences and then its pages, without what the document says once for all of them."""
    report, closing = evidence.reports[name], evidence.words.closing()
    yield Text(" ".join(report.summary))
    for at, page in enumerate(report.pages):
        if at and not wanted(page):
            continue
        yield from [Text(page.name, "subheading")] * bool(at)
        left_out = []
        for block in page.blocks:
            if isinstance(block, Table):
                title = block.title or (page.name if at else first_title)
                if at and (len(block) > _MOST_ROWS or _is_minor(evidence.words, page, block)):
                    left_out.append(title)
                elif len(block):
                    yield replace(block, title=title)
            elif not isinstance(block, Text):
                yield block
            elif at and block.style != "title" and block not in closing:
                yield replace(block, style="lead") if block.style == "heading" else block
        if left_out:
            yield Text(f"Not printed here, but in the workbook of '{name}': {joined(left_out)}.", "note")


def _is_minor(words: Words, page: Page, table: Table) -> bool:
    """Intervals are given for every outcome; the decision rests on two."""
    deciding = tuple(words.titled(side) for side in (words.burden, words.benefit))
    return page.name == "Intervals" and not table.title.startswith(deciding)


def _is_wanted(page: Page) -> bool:
    return page.name not in _DETAIL and not page.name.endswith(" by age")


def _results(evidence: Evidence) -> Iterator[Block]:
    yield Text("Base case", "heading")
    yield from _blocks(evidence, "run", _is_wanted, "The strategies compared")
    if "project" in evidence.reports:
        yield Text(_BY_YEAR, "heading")
        yield from _blocks(evidence, "project", lambda page: page.name == "Budget", "Totals over the years")


def _section(evidence: Evidence, name: str, wanted: Callable[[Page], bool] = _is_wanted) -> Iterator[Block]:
    if name in evidence.omitted:
        yield Text(evidence.omitted[name])
    else:
        yield Text(OPTIONAL[name], "heading")
        yield from _blocks(evidence, name, wanted, "The strategies compared, by their means over the draws")


def _validation(evidence: Evidence) -> Iterator[Block]:
    yield Text("Verification", "heading")
    yield from _blocks(evidence, "check", lambda _: False, "Checks of the model")
    yield from _section(evidence, "validate", lambda page: page.name == "Not fitted")


def _limits(evidence: Evidence) -> Iterator[Block]:
    study = evidence.study
    basis = without_warnings(evidence.words.closing()[1:], study.warnings)
    limits = [text.text for text in basis if isinstance(text, Text)]
    if unsourced := [row for row in study.rows("Parameters") if key(row.text("source")) in ("", "no_source")]:
        limits.append(f"{counted(len(unsourced), 'parameter has', 'parameters have')} no source.")
    limits += [*evidence.omitted.values(), *(f"Warning: {warning}" for warning in study.warnings)]
    checks = evidence.results["check"]
    for check, status, detail in zip(
        checks.check.values, checks.status.values, checks.detail.values, strict=True
    ):
        limits += [f"The check '{check}' gave the result '{status}'. {detail}"] * (
            status in ("warning", "fail")
        )
    yield from (Text(limit, "bullet") for limit in limits)
    yield Text("These are the limits that the study records. Others are for the author to add.", "note")

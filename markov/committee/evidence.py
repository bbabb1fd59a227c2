"""Runs the analyses that the document draws on."""

import warnings
from dataclasses import dataclass, replace

import xarray as xr

from markov.analyses import perform
from markov.errors import InputError
from markov.progress import working
from markov.report.document import Page, Report
from markov.report.inputs import input_pages
from markov.report.words import Words
from markov.study.study import Study
from markov.writing import report_of

# A study may have no ranges, distributions or published figures, and still be reported.
OPTIONAL = {
    "dsa": "One-way sensitivity analysis",
    "psa": "Probabilistic sensitivity analysis",
    "validate": "Comparison with published figures",
}


@dataclass(frozen=True)
class Evidence:
    study: Study
    words: Words
    results: dict[str, xr.Dataset]  # by analysis
    reports: dict[str, Report]  # the same, without the pages of inputs
    inputs: list[Page]
    omitted: dict[str, str]  # by analysis: a sentence on why it was not run


def gather(study: Study, draws: int, seed: int) -> Evidence:
    results, omitted = {}, {}
    by_year = ["project"] if study.rows("Market") or study.rows("Roll-out") else []
    for name in ("run", "check", *by_year, *OPTIONAL):
        try:
            results[name] = perform(name, study, {"draws": draws, "seed": seed} if name == "psa" else {})
        except InputError as error:
            if name not in OPTIONAL:
                raise
            first = error.problems[0]
            place = f"{first.place}: " * bool(first.place.cell)
            omitted[name] = f"{OPTIONAL[name]} was not run. {place}{first.cause}"
            if place:  # a fault, and not just a table that the study has no use for
                warnings.warn(f"{omitted[name]} {first.remedy}", stacklevel=2)
    inputs, reports = input_pages(study, results["run"]), {}
    with working("Tables and charts") as advance:
        for name, result in results.items():
            report = report_of(study, result)
            pages = [page for page in report.pages if page.name not in [listed.name for listed in inputs]]
            reports[name] = replace(report, pages=[page for page in pages if not page.bare])
            advance(1 / len(results))
    return Evidence(study, Words(study, results["run"]), results, reports, inputs, omitted)

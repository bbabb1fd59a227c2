"""The results of `check`."""

from dataclasses import replace
from typing import Any

import xarray as xr

from markov.analyses.check.model_checks import FAIL, PASS, WARNING
from markov.report.document import BAD, CAUTION, GOOD, Column, Diagram, Page, Report, Table, Text
from markov.report.words import Words, counted


def _main(result: xr.Dataset) -> dict[str, Any]:
    return {name: result[name].values for name in ("check", "status", "detail")}


def report(words: Words, result: xr.Dataset) -> Report:
    status = list(result.status.values)
    passed, warned, failed = (status.count(verdict) for verdict in (PASS, WARNING, FAIL))
    summary = [
        f"{counted(passed, 'check')} passed, with {counted(warned, 'warning')} and "
        f"{counted(failed, 'failure')}.",
        "Each check changes the model in a way whose result is known, and runs it. "
        "A warning may be as you meant it.",
    ]
    colours = {PASS: GOOD, WARNING: CAUTION, FAIL: BAD}
    columns = [
        Column("Check", result.check),
        Column("Result", status),
        Column("What was found", result.detail),
    ]
    table = Table(
        "", columns, fills={at: colours[verdict] for at, verdict in enumerate(status) if verdict in colours}
    )
    notes = [f"{members:,} states folded" if members > 1 else "" for members in result.members.values]
    diagram = Diagram(
        "State diagram", list(result.state.values), notes, result.moves.values, list(result.dead.values)
    )
    note = "Moves within a cycle, under any strategy. Orange arrows lead back. Staying is not drawn."
    pages = [
        replace(words.first_page("Verification", summary, table), name="Checks"),
        Page("State diagram", [Text(diagram.title, "title"), Text(note, "note"), diagram]),
    ]
    return Report(summary, table, pages, _main(result), failed > 0)

"""The report for a committee: the analyses' own reports, put in order around the study's methods."""

from pathlib import Path

from markov.committee.chapters import appendices, chapters, opening
from markov.committee.evidence import gather
from markov.report.renderers.word import write_document
from markov.simulation.uncertainty import check_draws
from markov.study.files.output import check_output
from markov.study.study import Study


def write_report(study: Study, path: Path, *, draws: int = 1000, seed: int = 1) -> bool:
    """Runs the analyses and writes the Word document. Returns whether the model passed its checks."""
    check_output(path, study.path, (".docx",))
    check_draws(draws, seed)
    evidence = gather(study, draws, seed)
    body = chapters(evidence)
    write_document(path, opening(evidence), body, appendices(evidence, body))
    return not evidence.reports["check"].failed

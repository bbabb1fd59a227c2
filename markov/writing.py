"""Describes a result as a report, and writes it in the form that its path asks for."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from markov.analyses import module_of
from markov.errors import refuse
from markov.loading import Source, as_study
from markov.report.document import Report, coloured
from markov.report.inputs import input_pages
from markov.report.renderers.excel import write_workbook
from markov.report.words import Words
from markov.study.files.csv_files import write_csv
from markov.study.files.output import check_output, replacing, write_whole
from markov.study.study import Study

SUFFIXES = (".xlsx", ".csv", ".nc")


def write(study: Source, result: xr.Dataset, path: str | Path, *, figures: str | Path | None = None) -> Path:
    """Writes a result of this study: .xlsx is the full workbook, .csv the main table and .nc the Dataset.

    `figures` is a folder for the charts as PNG and SVG.
    """
    publish(as_study(study), result, Path(path), None if figures is None else Path(figures))
    return Path(path)


def check_paths(study: Study, path: Path, figures: Path | None) -> None:
    check_output(path, study.path, SUFFIXES)
    if figures is not None:
        if figures.is_file():
            raise refuse(str(figures), "This is a file.", "Name a folder for the figures.")
        check_output(figures / "figure.png", None, (".png",))


def report_of(study: Study, result: xr.Dataset) -> Report:
    """All that any medium shows of a result. Nothing is written."""
    provenance = study.provenance()
    if any(
        result.attrs.get(name) != provenance[name] for name in ("inputs_sha256", "scenarios", "overrides")
    ):
        cause = "The result did not come from this study, with these scenarios and overrides."
        raise refuse(study.name, cause, "Pass the Study that the analysis was given.")
    words = Words(study, result)
    report: Report = module_of(result.attrs["analysis"], "pages").report(words, result)
    names = {*(choice.name for choice in study.strategies), *np.ravel(result.get("strategy", ()))}
    return replace(
        report, pages=[*coloured(report.pages, names), *input_pages(study, result)], findings=words.warnings
    )


def publish(study: Study, result: xr.Dataset, path: Path, figures: Path | None) -> Report:
    check_paths(study, path, figures)
    report = report_of(study, result)
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, report.pages)
    elif path.suffix.lower() == ".csv":
        columns = [np.asarray(values).tolist() for values in report.main.values()]
        with replacing(path) as temporary:
            write_csv(temporary, [list(report.main), *zip(*columns, strict=True)])
    else:  # netCDF allows no slash in a variable's name
        legal = {name: str(name).replace("/", "_") for name in result if "/" in str(name)}
        content = io.BytesIO()
        result.rename(legal).to_netcdf(content, engine="h5netcdf")
        write_whole(path, content)
    if figures is not None:
        from markov.report.renderers.figures import write_figures

        write_figures(figures, report.pages, Words(study, result).heading)
    return report

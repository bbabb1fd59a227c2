"""Writes a result in the form that its path asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from markov.analysis.loading import Source, as_study
from markov.engine.errors import refuse
from markov.report.document import Report
from markov.report.pages import (
    base_case,
    comparison,
    deterministic,
    fit,
    optimization,
    probabilistic,
    stopping_ages,
    stratification,
    verification,
)
from markov.report.pages.inputs import input_pages
from markov.report.words import Words
from markov.report.workbook import write_workbook
from markov.study.csv_files import write_csv
from markov.study.output import check_output, replacing
from markov.study.study import Study

SUFFIXES = (".xlsx", ".csv", ".nc")
Main = dict[str, Any]  # the columns of the main table
_ANALYSES: dict[str, tuple[Callable[[Words, xr.Dataset], Report], Callable[[xr.Dataset], Main]]] = {
    "run": (base_case.report, base_case.main),
    "psa": (probabilistic.report, base_case.main),
    "dsa": (deterministic.report, deterministic.main),
    "compare": (comparison.report, comparison.main),
    "calibrate": (fit.calibration_report, fit.calibration_main),
    "validate": (fit.validation_report, fit.validation_main),
    "check": (verification.report, verification.main),
    "stratify": (stratification.report, stratification.main),
    "stopping": (stopping_ages.report, stopping_ages.main),
    "optimize": (optimization.report, base_case.main),
}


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


def publish(study: Study, result: xr.Dataset, path: Path, figures: Path | None) -> Report:
    check_paths(study, path, figures)
    provenance = study.provenance()
    if any(
        result.attrs.get(name) != provenance[name] for name in ("inputs_sha256", "scenarios", "overrides")
    ):
        cause = "The result did not come from this study, with these scenarios and overrides."
        raise refuse(study.name, cause, "Pass the Study that the analysis was given.")
    describe, main = _ANALYSES[result.attrs["analysis"]]
    report = describe(Words(study, result), result)
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, [*report.pages, *input_pages(study, result)])
    else:
        with replacing(path) as temporary:
            if path.suffix.lower() == ".csv":
                columns = {name: np.asarray(values).tolist() for name, values in main(result).items()}
                write_csv(temporary, [list(columns), *zip(*columns.values(), strict=True)])
            else:  # netCDF allows no slash in a variable's name
                legal = {name: str(name).replace("/", "_") for name in result if "/" in str(name)}
                result.rename(legal).to_netcdf(temporary, engine="h5netcdf")
    if figures is not None:
        from markov.report.figures import write_figures

        write_figures(figures, report.pages, Words(study, result).heading)
    return report

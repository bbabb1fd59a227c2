"""The options that commands share, and the steps that every analysis takes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import markov
from markov.cli.terminal import announce_compiling, attended, say, show
from markov.engine.errors import refuse

if TYPE_CHECKING:
    import xarray as xr

Source = Annotated[
    str, typer.Argument(metavar="STUDY", help="A workbook, a folder of CSV files or a bundled study.")
]
Values = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or setting. Repeatable."),
]
Scenarios = Annotated[
    list[str] | None, typer.Option("--scenario", metavar="NAME", help="Apply a scenario. Repeatable.")
]
Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy", metavar="NAME", help="Run only this strategy, or any screening schedule. Repeatable."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        help="The workbook (.xlsx), main table (.csv) or Dataset (.nc) to write.",
        show_default="STUDY-COMMAND.xlsx",
        readable=False,
    ),
]
Figures = Annotated[
    Path | None, typer.Option("--figures", metavar="DIR", help="Also write the charts as PNG and SVG.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same results.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the draws on this dask.distributed scheduler.")
]


def pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise refuse(option, f"'{text}' cannot be read.", f"Write {form}.")
        if name.casefold() in map(str.casefold, found):
            raise refuse(option, f"{name} is given twice.", "Keep one.")
        found[name] = value
    return found


@dataclass(frozen=True)
class Request:
    source: str
    values: list[str] | None
    scenarios: list[str] | None
    strategies: list[str] | None
    output: Path | None = None
    figures: Path | None = None

    def study(self) -> "markov.Study":
        overrides = pairs(self.values, "--set", "NAME=VALUE")
        return markov.load(
            self.source, overrides=overrides, scenarios=self.scenarios or (), strategies=self.strategies or ()
        )

    def path(self, study: "markov.Study", command: str) -> Path:
        scenarios = (re.sub(r"[^\w.]+", "-", each) for each in study.scenarios)
        return self.output or Path("-".join([study.name, *scenarios, command]) + ".xlsx")

    @property
    def wants_detail(self) -> bool:
        return self.figures is not None or self.output is None or self.output.suffix.lower() != ".csv"

    def answer(self, command: str, analysis: Callable[["markov.Study"], "xr.Dataset"]) -> "xr.Dataset":
        with attended():
            from markov.report.writing import check_paths, publish

            study = self.study()
            path = self.path(study, command)
            check_paths(study, path, self.figures)
            announce_compiling()
            result = analysis(study)
            show(publish(study, result, path, self.figures))
            if caveat := study.about("caveat"):
                say(f"Note: {caveat}")
            say(f"Wrote {path}" + (f", and figures in {self.figures}" if self.figures else ""))
            return result

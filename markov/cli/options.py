"""The options that commands share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import markov
from markov.errors import refuse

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
_WRITTEN = "The workbook (.xlsx), main table (.csv) or Dataset (.nc) to write."
_OUTPUT = typer.Option("-o", "--output", help=_WRITTEN, show_default="STUDY-COMMAND.xlsx", readable=False)
Output = Annotated[Path | None, _OUTPUT]
Figures = Annotated[
    Path | None, typer.Option("--figures", metavar="DIR", help="Also write the charts as PNG and SVG.")
]


def pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise refuse(option, f"'{text}' cannot be read.", f"Write {form}.")
        if name.casefold() in map(str.casefold, values):
            raise refuse(option, f"{name} is given twice.", "Keep one.")
        values[name] = value
    return values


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
        scenarios = (re.sub(r"[^\w.]+", "-", scenario) for scenario in study.scenarios)
        return self.output or Path("-".join([study.name, *scenarios, command]) + ".xlsx")

    @property
    def wants_detail(self) -> bool:
        return self.figures is not None or self.output is None or self.output.suffix.lower() != ".csv"

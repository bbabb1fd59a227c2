"""The commands. Those of the analyses are made from their functions."""

from pathlib import Path
from typing import Annotated

import typer

import markov
from markov.analyses import summaries
from markov.cli.analysis_command import AnalysisCommand
from markov.cli.options import Request, Scenarios, Source, Strategies, Values
from markov.cli.terminal import announce_compiling, attended, say

app = typer.Typer(
    help="Markov cohort models and decision analysis, from Excel. Start with: markov run us-screening",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        say(f"markov-workbench {markov.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command("list")
def list_studies() -> None:
    """The bundled studies."""
    for name, description in markov.studies().items():
        say(f"{name:22}{description}")


@app.command()
def new(
    study: Source,
    path: Annotated[
        Path, typer.Argument(help="The workbook to make; with no extension, a folder of CSV files.")
    ],
    values: Values = None,
    scenario: Scenarios = None,
) -> None:
    """Make an editable copy of a study."""
    with attended():
        markov.new(Request(study, values, scenario, None).study() if values or scenario else study, path)
        quoted = f'"{path}"' if " " in str(path) else path
        say(f"Wrote {path}. Edit it, save it, and then: markov run {quoted}")


@app.command()
def export(
    study: Source,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The workbook to write.", show_default="STUDY-export.xlsx"),
    ] = None,
) -> None:
    """The model as a workbook of live Excel formulas."""
    with attended():
        request = Request(study, values, scenario, strategy, output)
        loaded = request.study()
        announce_compiling()
        say(f"Wrote {markov.export(loaded, request.path(loaded, 'export'))}")


for _name, _summary in summaries().items():
    app.command(_name, cls=AnalysisCommand, help=_summary)(lambda: None)

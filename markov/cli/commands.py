"""Each command is a thin call of one public function."""

from pathlib import Path
from typing import Annotated, Any

import typer

import markov
from markov.cli.options import (
    Figures,
    Output,
    Request,
    Scenarios,
    Scheduler,
    Seed,
    Source,
    Strategies,
    Values,
    pairs,
)
from markov.cli.terminal import announce_compiling, attended, say
from markov.engine.errors import FormulaError, refuse

app = typer.Typer(
    help="Markov cohort models and decision analysis, from Excel. Start with: markov run us-screening",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Names = list[str] | None
Pair = tuple[str, str] | None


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
def check(
    study: Source,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """Find every input problem, then verify the model. Exits 1 if a check fails."""
    if (
        Request(study, values, scenario, strategy, output, figures).answer("check", markov.check).status
        == "fail"
    ).any():
        raise typer.Exit(1)


@app.command()
def run(
    study: Source,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """The base case: outcomes, frontier and ICERs."""
    request = Request(study, values, scenario, strategy, output, figures)
    request.answer("run", lambda loaded: markov.run(loaded, detail=request.wants_detail))


@app.command()
def compare(
    study: Source,
    across: Annotated[
        Names, typer.Option(metavar="NAME", help="A scenario to compare; a+b combines two. Repeatable.")
    ] = None,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """The base case under several scenarios, and the strategies efficient in all."""
    Request(study, values, scenario, strategy, output, figures).answer(
        "compare", lambda loaded: markov.compare(loaded, across=across or ())
    )


def _ranges(texts: Names) -> dict[str, tuple[float, float]]:
    from markov.study.numbers import read_number

    found = {}
    for name, text in pairs(texts, "--range", "NAME=LOW:HIGH").items():
        try:
            low, high = (read_number(part) for part in text.partition(":")[::2])
        except FormulaError as error:
            raise refuse("--range", error.cause, error.remedy) from None
        if low is None or high is None:
            raise refuse("--range", f"'{text}' is not a range.", f"Write {name}=LOW:HIGH.")
        found[name] = low, high
    return found


@app.command()
def dsa(
    study: Source,
    pair: Annotated[
        Pair, typer.Option(metavar="NAME NAME", help="The strategy and comparator of the tornado.")
    ] = None,
    parameter: Annotated[
        Names, typer.Option(metavar="NAME", help="Vary only this parameter. Repeatable.")
    ] = None,
    ranges: Annotated[
        Names,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="Vary only this, over this range. Repeatable."),
    ] = None,
    two_way: Annotated[Pair, typer.Option(metavar="NAME NAME", help="The two parameters of the map.")] = None,
    metric: Annotated[
        str, typer.Option(help="What orders the tornado: net_benefit or icer.")
    ] = "net_benefit",
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """One-way and two-way sensitivity analysis, thresholds and scenarios."""
    Request(study, values, scenario, strategy, output, figures).answer(
        "dsa",
        lambda loaded: markov.dsa(
            loaded,
            pair=pair,
            parameters=parameter or (),
            ranges=_ranges(ranges),
            two_way=two_way,
            metric=metric,
        ),
    )


@app.command()
def psa(
    study: Source,
    draws: Annotated[int, typer.Option(help="How many.")] = 1000,
    seed: Seed = 1,
    sampling: Annotated[str, typer.Option(help="random, lhs or sobol.")] = "random",
    scheduler: Scheduler = None,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """Probabilistic sensitivity analysis and the value of information."""
    Request(study, values, scenario, strategy, output, figures).answer(
        "psa",
        lambda loaded: markov.psa(loaded, draws=draws, seed=seed, sampling=sampling, scheduler=scheduler),
    )


@app.command()
def calibrate(
    study: Source,
    save: Annotated[
        Path | None,
        typer.Option(
            show_default="STUDY-calibrated.xlsx", help="The fitted study to write: .xlsx or a folder."
        ),
    ] = None,
    parameter: Annotated[
        Names, typer.Option(metavar="NAME", help="Fit only this parameter. Repeatable.")
    ] = None,
    starts: Annotated[int, typer.Option(help="How many starts; the first is the study's own values.")] = 4,
    seed: Seed = 1,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """Fit the marked parameters to the targets, and write the fitted study and a report."""
    request = Request(study, values, scenario, strategy, output, figures)

    def fit(loaded: "markov.Study") -> Any:
        report = request.path(loaded, "calibrate")
        names = (f"{loaded.name}-calibrated{f'-{count}' * (count > 1)}.xlsx" for count in range(1, 10_000))
        path = save or next(each for each in map(report.with_name, names) if not each.exists())
        if path.resolve() == report.resolve():
            raise refuse("--save", "The fitted study and the report would be one file.", "Name another.")
        result = markov.calibrate(loaded, save=path, parameters=parameter or (), starts=starts, seed=seed)
        say(f"Wrote the fitted study to {path}")
        return result

    request.answer("calibrate", fit)


@app.command()
def validate(
    study: Source,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """The model beside the published figures."""
    Request(study, values, scenario, strategy, output, figures).answer("validate", markov.validate)


@app.command()
def stratify(
    study: Source,
    draws: Annotated[int, typer.Option(help="Draws for intervals on the gain.")] = 0,
    seed: Seed = 1,
    scheduler: Scheduler = None,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """The best strategy for each risk group."""
    request = Request(study, values, scenario, strategy, output, figures)
    request.answer(
        "stratify",
        lambda loaded: markov.stratify(
            loaded, detail=request.wants_detail, draws=draws, seed=seed, scheduler=scheduler
        ),
    )


@app.command()
def stopping(
    study: Source,
    sex: Annotated[str | None, typer.Option(help="female or male.")] = None,
    comorbidity: Annotated[str | None, typer.Option(help="none, low, moderate or severe.")] = None,
    age: Annotated[int | None, typer.Option(help="The person's age.")] = None,
    history: Annotated[
        str | None, typer.Option(help="Negative tests and how many years ago: 'COL 10; FIT 1 3', or none.")
    ] = None,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """The oldest age at which one more screen is worth it. Not medical advice."""
    request = Request(study, values, scenario, strategy, output, figures)
    request.answer(
        "stopping",
        lambda loaded: markov.stopping(
            loaded, sex=sex, comorbidity=comorbidity, age=age, history=history, detail=request.wants_detail
        ),
    )


@app.command()
def optimize(
    study: Source,
    cap: Annotated[
        float | None, typer.Option(help="Seek the most life years within this many colonoscopies per 1,000.")
    ] = None,
    test: Annotated[Names, typer.Option(metavar="NAME", help="Search only this test. Repeatable.")] = None,
    last_age: Annotated[int, typer.Option(help="The oldest age at which to test.")] = 85,
    values: Values = None,
    scenario: Scenarios = None,
    strategy: Strategies = None,
    output: Output = None,
    figures: Figures = None,
) -> None:
    """Search over screening schedules."""
    Request(study, values, scenario, strategy, output, figures).answer(
        "optimize", lambda loaded: markov.optimize(loaded, cap=cap, tests=test or (), last_age=last_age)
    )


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

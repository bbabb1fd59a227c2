"""Makes a command of an analysis: its keyword arguments become options."""

import inspect
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

from markov.analyses import Help, module_of
from markov.cli.options import Figures, Output, Request, Scenarios, Source, Strategies, Values, pairs
from markov.cli.terminal import announce_compiling, attended, say, show
from markov.errors import located, option, refuse

_SHARED = {
    "values": Values,
    "scenarios": Scenarios,
    "strategies": Strategies,
    "output": Output,
    "figures": Figures,
}
_RANGES = Mapping[str, tuple[float, float]] | None
_TYPED_AS: dict[object, object] = {
    Iterable[str]: list[str] | None,
    _RANGES: list[str] | None,
    Sequence[str] | None: tuple[str, str] | None,
    str | Path | None: Path | None,
}


class AnalysisCommand(TyperCommand):
    """Imports its analysis only when its options are needed, so that `markov --help` stays quick."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        del self.params, self.callback

    def __getattr__(self, attribute: str) -> Any:
        if attribute not in ("params", "callback"):
            raise AttributeError(attribute)
        alone = typer.Typer(add_completion=False)
        alone.command()(_command(str(self.name)))
        command = typer.main.get_command(alone)
        self.params, self.callback = command.params, command.callback
        return getattr(self, attribute)


def _command(name: str) -> Callable[..., None]:
    analysis = getattr(module_of(name), name)
    declared = inspect.signature(analysis).parameters
    annotations = {argument: get_args(parameter.annotation) for argument, parameter in declared.items()}
    options = {argument: parts for argument, parts in annotations.items() if parts and type(parts[1]) is Help}

    def command(study: str, **given: Any) -> None:
        with attended():
            from markov.writing import check_paths, publish

            request = Request(study, **{argument: given.pop(argument) for argument in _SHARED})
            loaded = request.study()
            path = request.path(loaded, name)
            check_paths(loaded, path, request.figures)
            for argument, (kind, help) in options.items():
                if kind == _RANGES:
                    given[argument] = _ranges(given[argument])
                elif help.default:
                    given[argument] = given[argument] or _unused(
                        path, help.default.replace("STUDY", loaded.name)
                    )
                    if given[argument].resolve() == path.resolve():
                        cause = "This and the report would be one file."
                        raise refuse(option(argument), cause, "Name another.")
            given |= {"detail": request.wants_detail} if "detail" in declared else {}
            announce_compiling()
            result = analysis(
                loaded, **{argument: value for argument, value in given.items() if value is not None}
            )
            for argument in (argument for argument, (_, help) in options.items() if help.default):
                say(f"Wrote the fitted study to {given[argument]}")
            report = publish(loaded, result, path, request.figures)
            show(report)
            if caveat := loaded.about("caveat"):
                say(f"Note: {caveat}")
            say(f"Wrote {path}" + (f", and figures in {request.figures}" if request.figures else ""))
        if report.failed:
            raise typer.Exit(1)

    parameter = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    parameters = [parameter("study", annotation=Source)]
    for argument, (kind, help) in options.items():
        typed, default = _TYPED_AS.get(kind, kind), declared[argument].default
        repeated = typed == list[str] | None  # then it is named for one: --parameter, but --across
        flag = str(option(re.sub("(?<!s)s$", "", argument) if repeated else argument))
        text = help.text + " Repeatable." * repeated
        described = typer.Option(flag, help=text, metavar=help.form, show_default=help.default or True)
        parameters.append(
            parameter(argument, annotation=Annotated[typed, described], default=None if repeated else default)
        )
    parameters += [parameter(argument, annotation=kind, default=None) for argument, kind in _SHARED.items()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _unused(beside: Path, name: str) -> Path:
    first = beside.with_name(name)
    numbered = (first.with_stem(f"{first.stem}-{count}") for count in itertools.count(2))
    return next(path for path in itertools.chain([first], numbered) if not path.exists())


def _ranges(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    from markov.study.files.numbers import read_number

    ranges = {}
    for name, text in pairs(texts, "--range", "NAME=LOW:HIGH").items():
        with located(option("range")):
            low, high = (read_number(part) for part in text.partition(":")[::2])
        if low is None or high is None:
            raise refuse("--range", f"'{text}' is not a range.", f"Write {name}=LOW:HIGH.")
        ranges[name] = low, high
    return ranges

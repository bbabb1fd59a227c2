"""Fit the marked parameters to the targets, and write the fitted study and a report."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr

from markov.analyses import Help, Seed
from markov.arrays import Floats
from markov.errors import InputError, located, option, refuse, suggest
from markov.loading import Source, as_list, as_study
from markov.methods.distributions import Z95
from markov.methods.fitting import EDGE, Scale
from markov.progress import Advance, working
from markov.simulation.calibrated import scale_of
from markov.simulation.measures import Measurer
from markov.simulation.results import labelled
from markov.simulation.targets import Target, read_targets, target_table
from markov.simulation.uncertainty import check_draws
from markov.study.editing import Editor, covariance_scenario, with_values
from markov.study.files.sheet import Raw, key
from markov.study.inputs import OPTION, Input, named
from markov.study.study import Study
from markov.study.writer import check_new, write_study

_STEP = 1e-4
_EVALUATIONS = 120
_FLAT_PRIOR_VARIANCE = np.pi**2 / 3  # on the fitting scale, of a value spread evenly between its bounds


def calibrate(
    study: Source,
    *,
    save: Annotated[
        str | Path | None,
        Help("The fitted study to write: .xlsx or a folder.", default="STUDY-calibrated.xlsx"),
    ] = None,
    parameters: Annotated[Iterable[str], Help("Fit only this parameter.", "NAME")] = (),
    starts: Annotated[int, Help("How many starts; the first is the study's own values.")] = 4,
    seed: Seed = 1,
) -> xr.Dataset:
    """The fitted values, their joint uncertainty, and each target beside its fit.

    `save` is where to write the study with those values. `parameters` narrows the fit to those named.
    The first start is the study's own values; the others are random.
    """
    study = as_study(study)
    check_draws(2, seed)
    if not 1 <= starts <= 1000:
        raise refuse(option("starts"), f"{starts} starts cannot be run.", "Give from 1 to 1,000.")
    if save is not None:
        check_new(Path(save), study)
    fitted = _marked(study, as_list(parameters))
    targets = [target for target in read_targets(study) if target.role == "calibration"]
    if not targets:
        cause = "No target has the role 'calibration'."
        raise refuse("Targets", cause, "Add some, each with a value and an sd.")
    if other := next((target for target in targets if target.analysis != "run"), None):
        cause = "Only results of 'run' can be fitted to."
        raise refuse(other.row.place("analysis"), cause, "Make it a validation target.")
    names, scale = [given.name.casefold() for given in fitted], scale_of(fitted)
    before = np.array([study.scope.number(name) for name in names])
    misfit = _Misfit(study, targets, names, scale)
    first = np.clip(scale.position(before), -4, 4)
    scatter = np.random.default_rng(seed).normal(0, 1, (starts - 1, len(names)))
    with working(f"Fitting {len(names)} parameters to {len(targets)} targets") as advance:
        fits = [misfit.solve(start, advance, starts) for start in (first, *(first / 2 + scatter))]
    scores = np.array([score for score, _ in fits])
    if np.isinf(scores).all():
        raise misfit.refusals[0]
    position = fits[int(np.argmax(scores <= scores.min() * (1 + 1e-6) + 1e-9))][1]
    values = np.array([float(f"{value:.8g}") for value in scale.values(position)]).clip(scale.low, scale.high)

    slopes = misfit.slopes(position)[: len(targets)]
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(names)) / _FLAT_PRIOR_VARIANCE)
    spread = np.sqrt(np.diag(covariance))
    ends = scale.values(position + np.outer([-Z95, Z95], spread))
    at_bound, loose = np.abs(position) > 3.9, spread**2 > _FLAT_PRIOR_VARIANCE / 3
    model = misfit.measurer({name: values[at : at + 1] for at, name in enumerate(names)})[:, 0]
    by_parameter = {"before": before, "fitted": values, "lower": ends[0], "upper": ends[1]}
    by_parameter |= {"fit_low": scale.low, "fit_high": scale.high}
    by_parameter["flag"] = np.where(at_bound, "at a bound", np.where(loose, "not identified", ""))
    variables = {name: ("parameter", column) for name, column in by_parameter.items()} | target_table(
        targets, model
    )
    variables["covariance"] = ("parameter", "other_parameter"), (covariance + covariance.T) / 2
    variables["sum_of_squares"] = "start", np.where(np.isinf(scores), np.nan, scores)
    labels = [given.name for given in fitted]
    coordinates = {"parameter": labels, "other_parameter": labels, "start": np.arange(1, starts + 1)}
    result = labelled(study, "calibrate", variables, coordinates, seed=seed)
    if save is not None:
        write_study(with_fit(study, result), Path(save))
    return result


def _marked(study: Study, chosen: list[str]) -> list[Input]:
    place = option("parameter") if chosen else study.scope.place("calibrate")
    with located(place):
        candidates = [
            named(study.inputs, name)
            for name in dict.fromkeys(map(str.casefold, chosen or study.listed("calibrate")))
        ]
    marked = [given for given in study.inputs.values() if given.text("fit_low") or given.text("fit_high")]
    held = {name.casefold() for name in study.listed("not_calibrated")} - {"none"}
    if unknown := sorted(held - study.inputs.keys()):
        cause = f"There is no parameter '{unknown[0]}'."
        raise refuse(study.scope.place("not_calibrated"), cause, suggest(unknown[0], study.inputs))
    held |= {name for name, given in study.inputs.items() if given.rank == OPTION}
    candidates = [given for given in candidates or marked if chosen or given.name.casefold() not in held]
    if not candidates:
        cause = "No parameter is marked for calibration."
        raise refuse("Parameters", cause, "Give some a fit low and a fit high.")
    return candidates


class _Misfit:
    """The residuals in SDs, and their slopes from one batch."""

    def __init__(self, study: Study, targets: list[Target], names: list[str], scale: Scale) -> None:
        self.measurer, self._names, self._scale = Measurer(study, targets, names), names, scale
        self._values, self._sds = (
            np.array([[getattr(target, name)] for target in targets]) for name in ("value", "sd")
        )
        self._prior = study.scope.number("calibration_prior")
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))
        self.refusals: list[InputError] = []

    def _batch(self, position: Floats) -> Floats:
        if position.tobytes() != self._last[0]:
            points = np.vstack([position, position + _STEP * np.eye(len(position))])
            try:
                model = self.measurer(dict(zip(self._names, self._scale.values(points).T, strict=True)))
            except InputError as error:  # values within the bounds that the model cannot take together
                self.refusals.append(error)
                model = np.full((len(self._values), len(points)), np.nan)
            # Squared: twice the negative log density, on this scale, of a value even between its bounds.
            prior = self._prior * np.sign(points) * np.sqrt(4 * np.log(np.cosh(points / 2)))
            self._last = position.tobytes(), np.vstack([(model - self._values) / self._sds, prior.T])
        return self._last[1]

    def residuals(self, position: Floats) -> Floats:
        return self._batch(position)[:, 0]

    def slopes(self, position: Floats) -> Floats:
        return (self._batch(position)[:, 1:] - self._batch(position)[:, :1]) / _STEP

    def solve(self, start: Floats, advance: Advance, starts: int) -> tuple[float, Floats]:
        from scipy.optimize import least_squares

        left = 1 / starts

        def residuals(position: Floats) -> Floats:
            nonlocal left
            advance(left / 25)
            left -= left / 25
            return self.residuals(position)

        fit: Any = None
        if np.isfinite(self.residuals(start)).all():
            fit = least_squares(
                residuals, start, self.slopes, (-EDGE, EDGE), ftol=1e-7, xtol=1e-9, max_nfev=_EVALUATIONS
            )
        advance(left)
        return (2 * fit.cost, fit.x) if fit else (np.inf, start)


def with_fit(study: Study, result: xr.Dataset) -> Study:
    """The study with the fitted values: in the scenario that was in force, if any, or else in Parameters."""
    study = study if study.scenarios else with_values(study)
    editor, names = Editor(study), [str(name) for name in result.parameter.values]
    owners = [study.inputs[name.casefold()].scenario for name in names]
    scenario = next((name for name in (*owners, *reversed(study.scenarios)) if name in study.scenarios), "")
    values: dict[str, dict[str, Raw]] = {
        given.name: {"value": given.typed, "source": f"Set by {given.changed_by}"}
        for given in study.inputs.values()
        if given.rank == OPTION
    }
    for name, value in zip(names, result.fitted.values, strict=True):
        values[name] = {"value": float(value), "source": "Fitted to Targets", "basis": "calibrated"}
    for name, cells in values.items():
        if scenario:
            editor.put("Scenarios", {"scenario": scenario, "name": name}, cells)
        else:
            editor.put_input(name, cells)

    # Those not refitted keep their covariance with one another.
    block = covariance_scenario(replace(study, scenarios=(scenario,)))
    earlier = {
        row["parameter"]: row
        for row in study.rows("Covariance")
        if row.text("scenario").casefold() == block.casefold()
    }
    every = list(dict.fromkeys([*earlier, *names]))
    matrix = np.array(
        [[earlier[a][f"with_{key(b)}"] or 0.0 if a in earlier else 0.0 for b in every] for a in every]
    )
    refitted = [every.index(name) for name in names]
    matrix[refitted], matrix[:, refitted] = 0, 0
    matrix[np.ix_(refitted, refitted)] = result.covariance.values
    for name, row in zip(every, matrix, strict=True):
        figures = {f"with {other}": float(f"{value:.9g}") for other, value in zip(every, row, strict=True)}
        editor.put("Covariance", {"scenario": scenario, "parameter": name}, figures)
    return editor.study()

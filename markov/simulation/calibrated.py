"""The bounds and the joint uncertainty of a study's calibrated parameters."""

from dataclasses import replace

import numpy as np

from markov.arrays import Floats
from markov.errors import refuse
from markov.methods.fitting import Joint, Scale, positions_of
from markov.study.files.sheet import key
from markov.study.fits import covariance_rows, covariance_scenario, is_drawn
from markov.study.inputs import Input
from markov.study.study import Study
from markov.study.tables.frames import Row

_AGAIN = "Run 'markov calibrate' again, or delete the rows."


def scale_of(inputs: list[Input]) -> Scale:
    for given in inputs:
        if given["fit_low"] is None or given["fit_high"] is None or given["fit_low"] >= given["fit_high"]:
            place = given.row.place("fit_low") if given.row else given.place
            cause = f"{given.name} has no bounds to be fitted within."
            raise refuse(place, cause, "Give fit low and a greater fit high.")
    return Scale(
        *(np.array([given[column] for given in inputs], dtype=float) for column in ("fit_low", "fit_high"))
    )


def joint_uncertainty(study: Study) -> Joint:
    """From Covariance, on the scale of the fit. It leaves out those that have been set to a value."""
    block, rows = covariance_scenario(study), covariance_rows(study)
    given = {row: study.inputs[row["parameter"].casefold()] for row in rows}
    rows = [row for row in rows if is_drawn(row, given[row])]
    rows = [row for row in rows if not given[row].changed_by or (block and given[row].scenario == block)]
    names = [row["parameter"].casefold() for row in rows]
    scale = scale_of([replace(given[row], row=row) if row.given("fit_low") else given[row] for row in rows])
    values = np.array([study.scope.number(name) for name in names])
    for row, value, low, high in zip(rows, values, scale.low, scale.high, strict=True):
        if not low <= value <= high:
            remedy = "Widen them and recalibrate, or give the parameter a distribution of its own."
            cause = f"{value:g} lies outside the bounds that it was calibrated within."
            raise refuse(given[row].place, cause, remedy)
    covariance = np.array([row[f"with_{key(name)}"] or 0.0 for row in rows for name in names])
    covariance = covariance.reshape(len(rows), len(rows))
    if rows and not (np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0):
        raise refuse(rows[0].place("parameter"), "These figures are not a covariance matrix.", _AGAIN)
    centre, draws = scale.position(values), None
    if any(row["draws"] for row in rows):
        fitted = np.array(
            [
                value if row["fitted"] is None else row["fitted"]
                for row, value in zip(rows, values, strict=True)
            ]
        )
        draws = _moved(scale.position(_draws(rows)), scale.position(fitted), centre)
    return Joint(names, scale, centre, covariance, draws)


def _moved(draws: Floats, before: Floats, after: Floats) -> Floats:
    """By the same share of the way between the bounds, at which they turn back.

    A step in position would not do: near a bound it is huge, and would carry the draws to the other one.
    """
    shares = np.tanh(draws / 2) + np.tanh(after / 2) - np.tanh(before / 2)
    return np.where(after == before, draws, positions_of(1 - np.abs((shares + 1) % 4 - 2)))


def _draws(rows: list[Row]) -> Floats:
    columns: list[Floats] = []
    for row in rows:
        try:
            columns.append(np.array(row.text("draws").split(), dtype=float))
        except ValueError:
            columns.append(np.empty(0))
        if len(columns[-1]) < 2 or len(columns[-1]) != len(columns[0]) or not np.isfinite(columns[-1]).all():
            raise refuse(row.place("draws"), "Every parameter needs the same number of draws here.", _AGAIN)
    return np.column_stack(columns)

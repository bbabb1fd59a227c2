"""The bounds and the joint uncertainty of a study's calibrated parameters."""

import numpy as np

from markov.errors import refuse
from markov.methods.fitting import Joint, Scale
from markov.study.editing import covariance_scenario
from markov.study.files.sheet import key
from markov.study.inputs import Input
from markov.study.study import Study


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
    """From Covariance. It leaves out those with a distribution of their own, and those set to a value."""
    block = covariance_scenario(study)
    rows = [row for row in study.rows("Covariance") if row.text("scenario").casefold() == block.casefold()]
    given = {row: study.inputs[row["parameter"].casefold()] for row in rows}
    rows = [row for row in rows if not given[row].text("distribution")]
    rows = [row for row in rows if not given[row].changed_by or (block and given[row].scenario == block)]
    names = [row["parameter"].casefold() for row in rows]
    scale, values = (
        scale_of([given[row] for row in rows]),
        np.array([study.scope.number(name) for name in names]),
    )
    for row, value, low, high in zip(rows, values, scale.low, scale.high, strict=True):
        if not low <= value <= high:
            remedy = "Widen them and recalibrate, or give the parameter a distribution of its own."
            cause = f"{value:g} lies outside the bounds that it was calibrated within."
            raise refuse(given[row].place, cause, remedy)
    covariance = np.array([[row[f"with_{key(name)}"] or 0.0 for name in names] for row in rows]).reshape(
        len(rows), len(rows)
    )
    if rows and not (np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0):
        cause = "These figures are not a covariance matrix."
        raise refuse(rows[0].place("parameter"), cause, "Run 'markov calibrate' again, or delete the rows.")
    return Joint(names, scale, scale.position(values), covariance)

"""The scale on which calibrated parameters are fitted, and on which their joint uncertainty is normal."""

from dataclasses import dataclass

import numpy as np

from markov.engine.errors import refuse
from markov.engine.lookup import Floats
from markov.study.editing import covariance_scenario
from markov.study.inputs import Input
from markov.study.sheet import key
from markov.study.study import Study

EDGE = 9.0  # the furthest that a fit may go on this scale: 0.01% of the way from a bound


@dataclass(frozen=True)
class Scale:
    """The logit of the position between the bounds; of the log's position, where both are positive."""

    low: Floats
    high: Floats

    def _stretched(self, values: Floats) -> Floats:
        return np.where(self.low > 0, np.log(np.where(self.low > 0, values, 1)), values)

    def position(self, values: Floats) -> Floats:
        low, high = self._stretched(self.low), self._stretched(self.high)
        share = np.clip(
            (self._stretched(np.clip(values, self.low, self.high)) - low) / (high - low), 1e-15, 1 - 1e-15
        )
        return np.asarray(np.clip(np.log(share / (1 - share)), -EDGE, EDGE))

    def values(self, positions: Floats) -> Floats:
        """The last axis is the parameter."""
        low, high = self._stretched(self.low), self._stretched(self.high)
        found = low + (high - low) / (1 + np.exp(-positions))
        return np.where(self.low > 0, np.exp(np.where(self.low > 0, found, 0)), found)


def scale_of(inputs: list[Input]) -> Scale:
    for each in inputs:
        if each["fit_low"] is None or each["fit_high"] is None or each["fit_low"] >= each["fit_high"]:
            place = each.row.place("fit_low") if each.row else each.place
            raise refuse(
                place,
                f"{each.name} has no bounds to be fitted within.",
                "Give fit low and a greater fit high.",
            )
    return Scale(
        *(np.array([each[column] for each in inputs], dtype=float) for column in ("fit_low", "fit_high"))
    )


@dataclass(frozen=True)
class Joint:
    """Calibrated parameters that are drawn together, around the values that they have now."""

    names: list[str]
    scale: Scale
    centre: Floats
    covariance: Floats


def joint_uncertainty(study: Study) -> Joint:
    """From Covariance. It leaves out those with a distribution of their own, and those set to a value."""
    block = covariance_scenario(study)
    rows = [row for row in study.rows("Covariance") if row.text("scenario").casefold() == block.casefold()]
    given = {row: study.inputs[row["parameter"].casefold()] for row in rows}
    rows = [
        row
        for row in rows
        if not given[row].text("distribution") and given[row].changed_by in ("", f"scenario {block}")
    ]
    names = [row["parameter"].casefold() for row in rows]
    scale, values = (
        scale_of([given[row] for row in rows]),
        np.array([study.scope.number(name) for name in names]),
    )
    for row, value, low, high in zip(rows, values, scale.low, scale.high, strict=True):
        if not low <= value <= high:
            remedy = "Widen them and recalibrate, or give the parameter a distribution of its own."
            raise refuse(
                given[row].place, f"{value:g} lies outside the bounds that it was calibrated within.", remedy
            )
    covariance = np.array([[row[f"with_{key(name)}"] or 0.0 for name in names] for row in rows]).reshape(
        len(rows), len(rows)
    )
    if rows and not (np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0):
        cause = "These figures are not a covariance matrix."
        raise refuse(rows[0].place("parameter"), cause, "Run 'markov calibrate' again, or delete the rows.")
    return Joint(names, scale, scale.position(values), covariance)

"""The scale on which calibrated parameters are fitted, and on which their joint uncertainty is normal."""

from dataclasses import dataclass

import numpy as np

from markov.arrays import Floats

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
        stretched = low + (high - low) / (1 + np.exp(-positions))
        return np.where(self.low > 0, np.exp(np.where(self.low > 0, stretched, 0)), stretched)


@dataclass(frozen=True)
class Joint:
    """Calibrated parameters that are drawn together, around the values that they have now."""

    names: list[str]
    scale: Scale
    centre: Floats
    covariance: Floats

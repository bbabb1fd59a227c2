"""Single years of mortality from bands, and what follows from them. Hazards are constant within a year."""

import math
from collections.abc import Sequence

import numpy as np

from markov.arrays import Floats

OLDEST = 130
_BOYS_PER_GIRL = 1.05


def single_years(starts: Sequence[int], ends: Sequence[float], rates: Floats, *, central: bool) -> Floats:
    """The hazard at each age from the first to OLDEST.

    Its log runs straight between the middles of the bands, and on beyond the last (Gompertz). The heights are
    moved until each band has its rate again: deaths over person-years if `central` or the band is open, and
    otherwise the mean hazard. An open band thus keeps its life expectancy, 1/rate.
    """
    ages = np.arange(starts[0], OLDEST + 1.0)
    wanted = np.maximum(rates, 1e-9)
    bands = [(ages >= start) & (ages < end) for start, end in zip(starts, ends, strict=True)]
    middles = (np.array(starts) + np.array(ends) - 1) / 2
    if math.isinf(ends[-1]):
        middles[-1] = starts[-1] + min(1 / wanted[-1], 10)
    late = middles >= min(middles[-1] - 15, middles[-2])
    slope = np.clip(np.polyfit(middles[late], np.log(wanted[late]), 1)[0], 0.03, 0.12)

    def shortfall(hazards: Floats) -> Floats:
        reached = [
            _central_rate(hazards[band]) if central or math.isinf(end) else hazards[band].mean()
            for band, end in zip(bands, ends, strict=True)
        ]
        return np.asarray(np.log(wanted / reached))

    heights = np.log(wanted)
    for _ in range(60):
        if math.isinf(ends[-1]):  # one line from the last closed band on
            slope = np.clip((heights[-1] - heights[-2]) / (middles[-1] - middles[-2]), 0, 0.15)
        hazards = np.exp(np.interp(ages, middles, heights) + slope * np.maximum(ages - middles[-1], 0))
        heights = heights + shortfall(hazards)
    return np.asarray(np.minimum(hazards, 5))


def survivors(hazards: Floats) -> Floats:
    """At the start of each year, of one at the first."""
    return np.asarray(np.exp(hazards - np.cumsum(hazards)))


def years_lived(hazards: Floats) -> Floats:
    """In each year, by one who is alive at the first."""
    return np.asarray(survivors(hazards) * -np.expm1(-hazards) / hazards)


def _central_rate(hazards: Floats) -> float:
    return float(np.average(hazards, weights=years_lived(hazards)))


def male_share(male: Floats, female: Floats, first_age: int) -> Floats:
    """Of those alive at each age: from the usual ratio at birth, or from equal numbers at a later age."""
    men = survivors(male) * (_BOYS_PER_GIRL if first_age == 0 else 1)
    return np.asarray(men / (men + survivors(female)))


def both_sexes(male: Floats, female: Floats, first_age: int) -> Floats:
    share = male_share(male, female, first_age)
    return np.asarray(-np.log(share * np.exp(-male) + (1 - share) * np.exp(-female)))

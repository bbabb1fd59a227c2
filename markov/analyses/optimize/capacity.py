"""The best evenly spaced schedule within a yearly limit on a population's colonoscopies.

When a programme starts, those who are older than its first age get the end of its schedule, which is itself
an evenly spaced schedule. So one run of them all, age by age, gives every programme's demand in every year.
"""

from collections.abc import Sequence

import numpy as np

from markov.arrays import Floats
from markov.errors import Place
from markov.models.screening.population import censuses
from markov.models.screening.projection import Cohorts, at_the_start, birth_years
from markov.progress import Advance
from markov.study.strategies import Choice
from markov.study.study import Study

Ages = tuple[int, ...]


def peak_demand(
    study: Study, tests: Sequence[str], schedules: list[Ages], years: range, advance: Advance
) -> Floats:
    """Test × schedule: the most colonoscopies in a year. `schedules` must hold each one's ends too."""
    lanes = {ages: at for at, ages in enumerate([(), *schedules])}
    demand, counts = np.zeros((len(tests), len(schedules), len(years))), censuses(study)
    for census in counts:
        born = birth_years(census, years)
        ends = [
            [lanes[tuple(age for age in ages if age >= years[0] - year)] for ages in schedules]
            for year in born
        ]
        for at, test in enumerate(tests):
            invited = [frozenset((age, test) for age in ages) for ages in lanes]
            cohorts = Cohorts(
                census.study, frozenset(), [Choice(test, "", Place("optimize"))], [invited], ["colonoscopies"]
            )
            totals, alive = cohorts.run({}, np.zeros(len(lanes)))
            sizes = at_the_start(census, born, alive[:, [0] * len(born)])[:, 0]
            for year, own, size in zip(born, ends, sizes, strict=True):
                ages = np.arange(
                    max(years[0] - year, cohorts.ages[0]), min(years.stop - year, cohorts.ages.stop)
                )
                demand[at][:, ages + year - years[0]] += (
                    size * totals[0, ages - cohorts.ages[0], 0, :, 0][:, own].T
                )
            advance(1 / len(counts) / len(tests))
    return np.asarray(demand.max(axis=2))

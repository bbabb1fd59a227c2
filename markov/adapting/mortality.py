"""A country's life table in single years, from the UN's rates or from a publisher's file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from markov.adapting.countries import MORTALITY_SOURCE, Country
from markov.adapting.graduation import OLDEST, both_sexes, single_years, years_lived
from markov.adapting.series import PEOPLE_OF, SEXES, Period, Published, Series
from markov.arrays import Floats
from markov.errors import refuse
from markov.study.tables.headings import WHOLE_BAND, YEARLY

_WANTED = ("probability", "rate", "survivors", "expectancy", "events", "people", "")
_AGREEMENT = 0.5  # years, between a table's own life expectancy and that of its reading
_THIN = 95  # from this age a table may break off, with a gap, no deaths or no survivors
_BANDED = "Bands were spread into single years that keep each band's rate."


@dataclass(frozen=True)
class LifeTable:
    first_age: int
    hazards: dict[str, Floats]  # by sex, from the first age to OLDEST
    source: str
    notes: list[str]
    basis: str = "derived"

    def years_from(self, sex: str, age: int) -> Floats:
        """The years that one person of this age lives at each later age."""
        return years_lived(self.hazards[sex][age - self.first_age :])

    @property
    def summary(self) -> str:
        years = (
            f"{self.years_from(sex, self.first_age).sum():.1f} for {PEOPLE_OF[sex]}" for sex in self.hazards
        )
        return f"Life expectancy at {self.first_age or 'birth'} is {', '.join(years)}."


def un_life_table(country: Country) -> LifeTable:
    hazards = {
        sex: single_years([*rates], [*[*rates][1:], math.inf], np.array([*rates.values()]), central=True)
        for sex, rates in country.figures("mortality").items()
    }
    return _completed(0, hazards, f"{MORTALITY_SOURCE}: {country.name}", [_BANDED])


def _completed(first_age: int, hazards: dict[str, Floats], source: str, notes: list[str]) -> LifeTable:
    if hazards.keys() == {"male", "female"}:
        hazards["total"] = both_sexes(hazards["male"], hazards["female"], first_age)
        notes.append("The total weights the sexes by their survivors.")
    by_sex = {sex: hazards[sex] for sex in SEXES if sex in hazards}
    return LifeTable(first_age, by_sex, source, list(dict.fromkeys(notes)))


def read_life_table(paths: Sequence[Path], country: Country | None) -> LifeTable:
    published = Published(paths, _WANTED, country)
    period = published.newest()
    read = {sex: _hazards(published, period, sex) for sex in published.sexes(period)}
    first_age = max(series.starts[0] for series, _ in read.values())
    misses = []
    for sex, (series, hazards) in read.items():
        _check_level(series, hazards)
        if expectancies := published.series(period, sex, "expectancy"):
            misses += _misses(expectancies, series, hazards)
    if misses:
        published.notes.append(
            f"The reading agrees with its own life expectancies to {max(misses):.2f} years."
        )
    by_sex = {sex: hazards[first_age - series.starts[0] :] for sex, (series, hazards) in read.items()}
    if {"male", "female"} <= by_sex.keys() and (
        years_lived(by_sex["male"]).sum() > years_lived(by_sex["female"]).sum()
    ):
        published.notes.append("Men outlive women in it, which is rare: check the headings.")
    return _completed(first_age, by_sex, published.source(period), published.notes)


def _hazards(published: Published, period: Period, sex: str) -> tuple[Series, Floats]:
    series, rates, central = _band_rates(published, period, sex)
    starts, ends = series.starts, list(series.ends)
    if math.isinf(rates[-1]):  # all die in it, so it is open
        ends[-1] = math.inf
    if math.isinf(ends[-1]) and not central:
        rates[-1] = _open_rate(published, period, sex, starts[-1])
    count = len(starts)
    for at, (start, rate) in enumerate(zip(starts, rates, strict=True)):
        if (start >= _THIN or at == len(starts) - 1) and not 0 < rate < math.inf:
            count = at
            break
        if not math.isfinite(rate):
            cause = "The figure is missing." if math.isnan(rate) else f"Everyone would die at {start}."
            raise refuse(series.figures[at].place, cause, "Correct it.")
    if starts[count - 1] < 75:
        cause = f"The table ends at age {starts[count - 1]}, too early to be carried on."
        raise refuse(series.figures[count - 1].age_place, cause, "Use one that reaches 80 or more.")
    if ends[count - 1] < 100 or (math.isinf(ends[count - 1]) and starts[count - 1] < 100):
        age = starts[count - 1] if math.isinf(ends[count - 1]) else ends[count - 1]
        published.notes.append(f"From age {age:g} the hazard is carried on along a Gompertz curve.")
    if _is_banded(series):
        published.notes.append(_BANDED)
    return series, single_years(starts[:count], ends[:count], rates[:count], central=central)


def _is_banded(series: Series) -> bool:
    return any(end - start > 1 for start, end in zip(series.starts[:-1], series.ends, strict=False))


def _band_rates(published: Published, period: Period, sex: str) -> tuple[Series, Floats, bool]:
    """From the column that leaves least doubt; and whether they are deaths over person-years."""

    def column(quantity: str) -> Series | None:
        return published.series(period, sex, quantity)

    chances = column("probability")
    if chances and not _is_banded(chances):
        return chances, _from_chances(chances), False
    if rates := column("rate"):
        return rates, np.array(rates.values()) / rates.multiple, True
    if alive := column("survivors"):
        numbers = np.array([*alive.values(whole=True), math.nan])
        if (rising := np.flatnonzero(np.diff(numbers) > 0)).size:
            raise refuse(alive.figures[rising[0] + 1].place, "The survivors rise here.", "Correct it.")
        with np.errstate(all="ignore"):
            return alive, -np.diff(np.log(numbers)) / (np.array(alive.ends) - alive.starts), False
    if not chances and (deaths := column("events")) and (people := column("people")):
        if deaths.starts != people.starts:
            raise refuse(
                people.place, f"These ages are not those of the deaths at {deaths.place}.", "Match them."
            )
        with np.errstate(all="ignore"):
            return deaths, np.array(deaths.counts()) / np.array(people.counts()), True
    if not chances and (chances := column("")) and not _is_banded(chances):
        published.notes.append("Its figures are taken to be yearly probabilities of death.")
    if not chances:
        cause = f"It has no probability or rate of death for {PEOPLE_OF[sex]}."
        raise refuse(published.name, cause, "Head that column qx or mx; or give deaths with person-years.")
    return chances, _from_chances(chances), False


def _from_chances(series: Series) -> Floats:
    chances, years = np.array(series.values()) / series.multiple, np.array(series.ends) - series.starts
    if (wrong := np.flatnonzero(chances > 1)).size:
        cause = f"{chances[wrong[0]]:g} is not a probability of death."
        remedy = "If the column is of rates, or per 1,000 or per 100,000, say so in its heading."
        raise refuse(series.figures[wrong[0]].place, cause, remedy)
    if YEARLY.search(series.said):
        years[:] = 1
    elif _is_banded(series) and not WHOLE_BAND.search(series.said):
        cause = (
            "The ages are bands, and the heading does not say whether a figure is for one year or for all."
        )
        remedy = "Add '(rate)', '(yearly probability)' or '(probability over the band)' to it."
        raise refuse(series.place, cause, remedy)
    with np.errstate(all="ignore"):
        return np.asarray(-np.log1p(-chances) / np.where(np.isinf(years), 1, years))


def _open_rate(published: Published, period: Period, sex: str, age: int) -> float:
    """A probability says nothing of an open band. Its rate or life expectancy does, if the file has one."""
    for quantity in ("rate", "expectancy"):
        series = published.series(period, sex, quantity)
        if series and series.starts[-1] == age and (value := series.figures[-1].number()):
            return value / series.multiple if quantity == "rate" else 1 / value
    return math.nan


def _check_level(series: Series, hazards: Floats) -> None:
    """No country's 60-year-olds have had less than 8 or more than 35 years to live."""
    age = max(60, series.starts[0])
    years = years_lived(hazards[age - series.starts[0] :]).sum()
    if not 8 - (age - 60) / 3 < years < min(35, OLDEST - age):
        cause = f"As it was read, this column leaves a person of {age} with {years:.1f} years to live."
        remedy = (
            "Check that it is of deaths from all causes, and that its heading gives its units (per 1,000)."
        )
        raise refuse(series.place, cause, remedy)


def _misses(expectancies: Series, series: Series, hazards: Floats) -> list[float]:
    misses = []
    for age, figure in zip(expectancies.starts, expectancies.figures, strict=True):
        if series.starts[0] <= age <= 70 and (stated := figure.number()) is not None:
            years = years_lived(hazards[age - series.starts[0] :]).sum()
            misses.append(abs(years - stated))
            if misses[-1] > _AGREEMENT:
                cause = (
                    f"The table's life expectancy at {age} is {stated:g}, but the column at {series.place} "
                    f"gives {years:.2f}."
                )
                raise refuse(figure.place, cause, "Check that column's figures, its units and its sex.")
    return misses

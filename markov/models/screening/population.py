"""The table Population, as birth cohorts of each sex."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markov.arrays import Floats
from markov.errors import FormulaError, InputError, Problem, located, refuse
from markov.formulas.tree import evaluate
from markov.study.study import Study
from markov.study.tables.bands import read_band
from markov.study.tables.cells import read_choice
from markov.study.tables.frames import Row

_TOGETHER = ("", "both", "total", "all")
_FORESIGHT = 5  # years after the first that a count may be from


@dataclass(frozen=True)
class Census:
    """Those of one sex, and the study as it is for them."""

    study: Study
    year: int
    people: Floats  # by age from 0, up to the model's last

    def at_start_age(self, age: int) -> float:
        """How many of those who are younger live to reach it."""
        return float(
            self.people[age] * _surviving(self.study, age, round(self.study.scope.number("start_age")))[-1]
        )


def first_year(study: Study) -> int:
    return round(
        study.optional("first_year") or max((row["year"] or 1 for row in study.rows("Population")), default=1)
    )


def censuses(study: Study) -> list[Census]:
    rows, start = study.rows("Population"), first_year(study)
    if not rows:
        raise refuse(
            "Population", "There is nobody to project.", "Fill in this table, or use 'markov adapt'."
        )
    year, rows = _nearest(rows, start)
    by_sex: dict[str, list[Row]] = {}
    choices = study.inputs["sex"].choices if "sex" in study.inputs else ()
    for row in rows:
        sex = row.text("sex").casefold()
        with located(row.place("sex")):
            sex = "" if sex in _TOGETHER else read_choice(sex, choices) if choices else sex
        by_sex.setdefault(sex, []).append(row)
    if "" in by_sex and len(by_sex) > 1:
        raise refuse(by_sex[""][0].place("sex"), "Other rows count each sex apart.", "Keep one kind of row.")
    if choices and "" not in by_sex:
        if "sex" in study.set_names:
            cause = "A subgroup or strategy sets sex, and so does Population."
            raise refuse(rows[0].place("sex"), cause, "Keep one of them.")
        if (only := study.scope.text("sex")) in by_sex:
            by_sex = {only: by_sex[only]}
    counts = []
    for sex, own in by_sex.items():
        people = study.changed({"sex": sex}, place=own[0].place("sex")) if sex and choices else study
        counts.append(Census(people, round(year), _single_years(people, own)))
    return counts


def _nearest(rows: list[Row], start: int) -> tuple[float, list[Row]]:
    """The year that is used, and its rows. The others are left out, so each must be a whole population."""
    by_year: dict[float, list[Row]] = {}
    for row in rows:
        by_year.setdefault(row["year"] or start, []).append(row)
    people = {year: sum(row["people"] for row in counts) for year, counts in by_year.items()}
    sexes = {
        year: {row.text("sex").casefold() for row in counts}.difference(_TOGETHER)
        for year, counts in by_year.items()
    }
    ages = {year: _ages_covered(counts) for year, counts in by_year.items()}
    fullest = max(by_year, key=people.__getitem__)
    for year, counts in by_year.items():
        if ages[year] != ages[fullest] or (sexes[year] and sexes[fullest] - sexes[year]):
            cause = f"The rows of {year:g} count other ages or sexes than those of {fullest:g}."
            remedy = "Only one year is used: give everyone under it, those who come of age later too."
            raise refuse(counts[0].place("year"), cause, remedy)
    year = min(sorted(by_year), key=lambda year: abs(year - start))
    return year, by_year[year]


def _ages_covered(rows: list[Row]) -> tuple[float, float]:
    """The youngest and the oldest. Tables end at different old ages, and those count as one."""
    ends = []
    for row in rows:
        with located(row.place("age")):
            ends += [end for end in read_band(row["age"], row.frame.sheet.decimal) or () if end is not None]
    return max(min(ends, default=0), 0), min(max(ends, default=0), 75)


def population_doubts(study: Study) -> Iterator[Problem]:
    start, by_sex = first_year(study), dict[str, list[tuple[float, float, Row]]]()
    try:
        year, rows = _nearest(study.rows("Population"), start) if study.rows("Population") else (start, [])
        bands = [read_band(row["age"], row.frame.sheet.decimal) for row in rows]
    except (InputError, FormulaError):  # a projection refuses it, and nothing else reads it
        return
    if year > start + _FORESIGHT:
        cause = f"The people are counted in {year:g}, so many who are alive in {start} are missing."
        yield Problem(rows[0].place("year"), cause, "Give the population of a year near first_year.")
    for row, band in zip(rows, bands, strict=True):
        if band:
            by_sex.setdefault(row.text("sex").casefold(), []).append((band[0], band[1] or band[0], row))
    for counts in by_sex.values():
        counts.sort(key=lambda count: count[0])
        steps = [later[0] - count[1] for count, later in itertools.pairwise(counts)]
        usual = np.median(steps) if len(steps) > 2 else math.inf
        for (_, last, _), (first, _, row), step in zip(counts, counts[1:], steps, strict=False):
            if step > max(usual, 1) and usual <= 5:
                cause = f"Nobody is counted between the ages of {last:g} and {first:g}."
                yield Problem(row.place("age"), cause, "Add the missing rows, with 0 if that is meant.")
                return


def _surviving(study: Study, first: int, last: int) -> Floats:
    """The share of those aged `first` who reach each age up to `last`, by the study's other causes.

    Nobody dies at an age that is younger than its life table.
    """
    ages = np.arange(first, last, dtype=float)
    time, scope = ages - study.scope.number("start_age"), study.scope
    spared = (1 - scope["other_cause_death"]) ** scope["mortality_hazard_ratio"]
    shares = evaluate(spared, {"age": ages, "time": time, "cycle": time + 1}) + 0 * ages
    return np.cumprod([1, *np.nan_to_num(shares, nan=1)])


def _single_years(study: Study, rows: list[Row]) -> Floats:
    """Bands are spread by a monotone spline through their running total, and an open one by survival."""
    from scipy.interpolate import PchipInterpolator

    end, bands = round(study.scope.timeline().ages[-1]), []
    for row in rows:
        with located(row.place("age")):
            band = read_band(row["age"], row.frame.sheet.decimal)
        if band is None or max(band[0], 0) % 1 or row["people"] < 0:
            column = "people" if row["people"] < 0 else "age"
            raise refuse(
                row.place(column),
                f"'{row.text(column)}' cannot be used.",
                "Give an age or a band, and 0 or more people.",
            )
        bands.append((int(max(band[0], 0)), band[1], row))
    bands.sort(key=lambda band: band[0])
    gaps = np.diff([band[0] for band in bands])
    # Bare ages are the starts of bands if they come every five years from childhood, and else single years.
    banded = len(bands) > 5 and all(band[1] is None for band in bands) and gaps.max() == 5 == np.median(gaps)
    spans = []
    for (first, last, row), following in zip(
        bands, [*(band[0] for band in bands[1:]), math.inf], strict=True
    ):
        stop = (following if banded else first + 1) if last is None else last + (last != following)
        if stop > following:
            raise refuse(row.place("age"), f"The band {row['age']} overlaps the next.", "Correct it.")
        spans.append((first, stop, row["people"]))
    people = np.zeros(max(end, *(int(stop) for _, stop, _ in spans if stop < math.inf), spans[-1][0]) + 1)
    if spans[-1][1] == math.inf:
        first, _, count = spans.pop()
        if first < end:
            alive = _surviving(study, first, end)
            beyond = alive[-1] / max(1 - alive[-1] / max(alive[-2], 1e-300), 0.25)
            people[first:end] = count * alive[:-1] / (alive[:-1].sum() + beyond)
    if spans:
        edges = sorted({int(edge) for span in spans for edge in span[:2]})
        counts = {first: count for first, _, count in spans}
        running = [0, *itertools.accumulate(counts.get(edge, 0) for edge in edges[:-1])]
        people[edges[0] : edges[-1]] = np.diff(
            PchipInterpolator(edges, running)(np.arange(edges[0], edges[-1] + 1))
        )
    return np.asarray(people[:end].clip(0))

"""Who is invited to what in each calendar year: a strategy's schedule, its later changes and its roll-out."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from markov.errors import located, refuse, suggest
from markov.models.screening.checks import names
from markov.models.screening.cutoffs import test_of
from markov.models.screening.population import first_year
from markov.models.screening.schedule import Schedule, parse_schedule
from markov.study.strategies import Choice, squeezed
from markov.study.study import Study
from markov.study.tables.cells import split
from markov.study.tables.frames import Row


class _Offer(NamedTuple):
    """One test in a schedule."""

    test: str
    ages: list[int]
    interval: int  # 0 unless the ages are evenly spaced


def _offers(schedule: Schedule) -> list[_Offer]:
    offers = []
    for test in sorted({test for _, test in schedule}):
        ages = sorted(age for age, offered in schedule if offered == test)
        gaps = {later - age for age, later in itertools.pairwise(ages)}
        offers.append(_Offer(test, ages, gaps.pop() if len(gaps) == 1 else 0))
    return offers


class Programme:
    def __init__(self, study: Study, choice: Choice) -> None:
        self._start, tests = first_year(study), names(study, "Tests")
        self._ages = range(*(round(age) for age in study.scope.timeline().ages[[0, -1]]))
        with located(choice.place):
            self._from = {self._start: _offers(parse_schedule(choice.schedule, tests, self._ages[0]))}
        for row in _rows_for(study, "Programme", choice):
            if row["year"] % 1 or (row["year"] < self._start) == row.given("strategy"):
                cause = (
                    f"The projection starts in {self._start}. Earlier rows are for all, and later ones "
                    "for a strategy."
                )
                raise refuse(
                    row.place("year"), cause, "Give a whole year, and fill in or clear the strategy."
                )
            with located(row.place("schedule")):
                self._from[round(row["year"])] = _offers(
                    parse_schedule(row["schedule"], tests, self._ages[0])
                )
        self._waves: dict[float, list[Row]] = {}
        for row in _rows_for(study, "Roll-out", choice) if any(self._from.values()) else ():
            if row["year"] < self._start or row["year"] % 1 or row["birth_year"] % 1:
                raise refuse(
                    row.place("year"), f"The roll-out goes by whole years from {self._start}.", "Correct it."
                )
            if not 0 <= (age := row["year"] - row["birth_year"]) <= 120:
                cause = f"They would be first invited at the age of {age:g}."
                raise refuse(row.place("birth_year"), cause, "Give both years in full, as in 1970.")
            self._waves.setdefault(row["birth_year"], []).append(row)
        for born, rows in self._waves.items():
            shares = [_share(row) for row in rows]
            if abs(sum(shares) - 1) > 1e-6 or min(shares) < 0:
                cause = f"The shares of those born in {born:g} add up to {sum(shares):.6g}."
                raise refuse(rows[-1].place("share"), cause, "Each lies from 0 to 1, and they add up to 1.")

    def waves(self, born: int) -> Iterator[tuple[float, Schedule]]:
        """The shares of a birth cohort, and the ages at which each is invited."""
        for row in self._waves.get(born, []):
            yield _share(row), self._invitations(born, round(row["year"]))
        if born not in self._waves:
            yield 1.0, self._invitations(born, None)

    def _invitations(self, born: int, first: int | None) -> Schedule:
        """People start at an age of the schedule, or when the roll-out says, and keep its interval."""
        visits, last, offers = set(), dict[str, int](), list[_Offer]()
        inherited: dict[str, int] = {}  # a new test comes when the one that it replaces was due
        for age in range(min(self._ages[0], min(self._from) - born), self._ages.stop):
            year = born + age
            if year in self._from:
                kept = {test_of(offer.test) for offer in self._from[year]}
                due = [
                    last[test_of(old.test)] + old.interval
                    for old in offers
                    if test_of(old.test) in last.keys() - kept
                ]
                offers, inherited = (
                    self._from[year],
                    dict.fromkeys(kept - last.keys(), min(due)) if due else {},
                )
            if age < self._ages[0] or (first and self._start <= year < first):
                continue
            distances = [max(offer.ages[0] - age, age - offer.ages[-1], 0) for offer in offers]
            for (test, ages, interval), distance in zip(offers, distances, strict=True):
                base = test_of(test)
                if year == first:
                    invited = distance == min(distances)
                elif interval and (base in last or base in inherited):
                    invited = not distance and age >= (
                        last[base] + interval if base in last else inherited[base]
                    )
                else:
                    invited = age in ages
                if invited:
                    visits.add((age, test))
                    last[base] = age
        return frozenset(visits)


def _share(row: Row) -> float:
    return 1.0 if row["share"] is None else float(row["share"])


def _rows_for(study: Study, table: str, choice: Choice) -> list[Row]:
    known = (
        [one.name for one in (*study.strategies, *replace(study, chosen=()).strategies)]
        if study.rows(table)
        else []
    )
    spelled, rows = set(map(squeezed, known)), []
    for row in study.rows(table):
        whose = (
            [row["strategy"]] if squeezed(row.text("strategy")) in spelled else split(row.text("strategy"))
        )
        for name in (name for name in whose if squeezed(name) not in spelled):
            raise refuse(row.place("strategy"), f"There is no strategy '{name}'.", suggest(name, known))
        if not whose or squeezed(choice.name) in map(squeezed, whose):
            rows.append(row)
    return rows

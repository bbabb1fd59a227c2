"""The chance that a test sees a lesion or is positive, in a person whose errors may repeat."""

import itertools
from collections.abc import Iterator
from functools import cache

from markov.formulas.tree import ONE, ZERO, Expr, apply, product
from markov.models.screening.checks import per_lesion, sensitivity_column
from markov.models.screening.natural_history import NaturalHistory
from markov.models.screening.people import OFTEN_MISSED, OFTEN_POSITIVE, Colon, People
from markov.study.files.sheet import key
from markov.study.tables.frames import Row

Seen = list[tuple[int, Row]]  # site and lesion, the most advanced first


def _ratio(part: Expr, whole: Expr) -> Expr:
    return apply("MIN", part / apply("MAX", whole, 1e-300), 1)


class Accuracy:
    """Errors that repeat are moved between kinds of people, so that a first test keeps its accuracy."""

    def __init__(self, people: People, history: NaturalHistory) -> None:
        self.people, self._history = people, history
        self._detection = cache(self._reach_and_sensitivity)

    def _reach_and_sensitivity(self, test: Row, site: int, lesion: Row) -> tuple[Expr, Expr]:
        people = self.people
        surfacing = self._history.surfacing(site, lesion) if lesion["kind"] == "cancer" else ZERO
        site_name, column = people.sites[site]["name"], sensitivity_column(people.study, test, lesion)
        sensitivity = people.chance(test, column, site=site_name, lesion=lesion["name"], surfacing=surfacing)
        return people.chance(test, f"reach_{key(site_name)}", 1), sensitivity

    def _specificity(self, test: Row, trait: str) -> Expr:
        people = self.people
        specificity, share = people.chance(test, "specificity"), people.traits.get(OFTEN_POSITIVE, ZERO)
        if share is ZERO or (repeating := people.chance(test, "repeat_false_positives")) is ZERO:
            return specificity
        false_positive = 1 - specificity
        prone = apply("MIN", (1 - repeating) * false_positive + _ratio(repeating * false_positive, share), 1)
        return 1 - (prone if trait == OFTEN_POSITIVE else _ratio(false_positive - share * prone, 1 - share))

    def _noticed(self, test: Row, lesion: Row, average: Expr, trait: str) -> Expr:
        """The chance that the lesion itself makes the test positive."""
        people = self.people
        if OFTEN_MISSED not in people.traits or trait == OFTEN_POSITIVE:
            return average
        if (repeating := people.chance(test, "repeat_misses", lesion=lesion["name"])) is ZERO:
            return average
        share = people.setting("often_missed")
        # The others cannot make up for more than they would otherwise miss.
        lost = apply("MIN", repeating * average, (1 - average) * (1 - share) / apply("MAX", share, 1e-300))
        if trait == OFTEN_MISSED:
            return average - lost
        return apply("MIN", average + lost * share / apply("MAX", 1 - share, 1e-300), 1)

    def _seen(self, test: Row, site: int, lesion: Row, trait: str) -> Expr:
        reach, sensitivity = self._detection(test, site, lesion)
        return product((reach, self._noticed(test, lesion, sensitivity, trait)))

    def sightings(self, test: Row, colon: Colon) -> Iterator[tuple[Seen, Expr]]:
        """Each set of lesions that a test per lesion can see, and its chance."""
        chances = [self._seen(test, *lesion, colon.trait) for lesion in colon.present]
        for seen in itertools.product((False, True), repeat=len(chances)):
            chance = product(
                seen_chance if hit else 1 - seen_chance
                for seen_chance, hit in zip(chances, seen, strict=True)
            )
            if chance is not ZERO:
                yield list(itertools.compress(colon.present, seen)), chance

    def positive(self, test: Row, colon: Colon) -> Expr:
        people, specificity = self.people, self._specificity(test, colon.trait)
        if per_lesion(people.scope, test):
            missed = product(1 - self._seen(test, *lesion, colon.trait) for lesion in colon.present)
            return 1 - specificity * missed
        chance, usual = 1 - specificity, people.chance(test, "specificity")
        for site, lesion in reversed(colon.present):  # so that the most advanced lesion within reach decides
            reach, sensitivity = self._detection(test, site, lesion)
            # A sensitivity per person includes those who would have been positive with no lesion.
            excess = _ratio(apply("MAX", sensitivity - (1 - usual), 0), usual)
            noticed = self._noticed(test, lesion, excess, colon.trait)
            if noticed is not excess or specificity is not usual:
                by_chance = ONE if usual is ONE else _ratio(sensitivity, 1 - usual)
                sensitivity = (1 - specificity) * by_chance + specificity * noticed
            chance = reach * sensitivity + (1 - reach) * chance
        return chance

"""Screening tests, colonoscopy and surveillance."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from markov.engine.model import Flow, Step
from markov.formulas.tree import ONE, ZERO, Expr, apply, name, product, total
from markov.models.screening import harms
from markov.models.screening.care import Care
from markov.models.screening.checks import NORMAL, per_lesion
from markov.models.screening.natural_history import NaturalHistory
from markov.models.screening.people import DISCHARGED, DONE, ELIGIBLE, REFERRED, Colon, People, Recall
from markov.study.files.sheet import key
from markov.study.tables.cells import split
from markov.study.tables.frames import Row

Seen = list[tuple[int, Row]]  # site and lesion, the most advanced first


def _chances() -> defaultdict[int, Expr]:
    return defaultdict(lambda: ZERO)


class Testing:
    def __init__(self, people: People, history: NaturalHistory, care: Care) -> None:
        self.people, self.history, self.care = people, history, care
        self._detection = cache(self._reach_and_sensitivity)
        self._findings = cache(self._colonoscopy_findings)

    def _reach_and_sensitivity(self, test: Row, site: int, lesion: Row) -> tuple[Expr, Expr]:
        people = self.people
        surfacing = self.history.surfacing(site, lesion) if lesion["kind"] == "cancer" else ZERO
        site_name, column = people.sites[site]["name"], f"sensitivity_{key(lesion['detection_class'])}"
        sensitivity = people.chance(test, column, site=site_name, lesion=lesion["name"], surfacing=surfacing)
        return people.chance(test, f"reach_{key(site_name)}", 1), sensitivity

    def _sightings(self, test: Row, colon: Colon) -> Iterator[tuple[Seen, Expr]]:
        """Each set of lesions that a test per lesion can see, and its chance."""
        present = colon.present
        chances = [product(self._detection(test, *lesion)) for lesion in present]
        for seen in itertools.product((False, True), repeat=len(present)):
            chance = product(
                seen_chance if hit else 1 - seen_chance
                for seen_chance, hit in zip(chances, seen, strict=True)
            )
            if chance is not ZERO:
                yield list(itertools.compress(present, seen)), chance

    def _positive(self, test: Row, colon: Colon) -> Expr:
        specificity = self.people.chance(test, "specificity")
        if per_lesion(self.people.scope, test):
            return 1 - specificity * product(
                1 - product(self._detection(test, *lesion)) for lesion in colon.present
            )
        chance = 1 - specificity
        for lesion in reversed(colon.present):  # so that the most advanced lesion within reach decides
            reach, sensitivity = self._detection(test, *lesion)
            chance = reach * sensitivity + (1 - reach) * chance
        return chance

    def _removals(self, colon: Colon, seen: Seen) -> list[tuple[Colon, Expr]]:
        """What may be left after these polyps are removed."""
        outcomes = [(colon, ONE)]
        for site, lesion in seen:
            residual = self.people.chance(
                lesion, "residual_share", **self.people.at_site(site, colon.risk_class)
            )
            left = ((None, 1 - residual), (self.people.lesions.get(lesion["residual_lesion"]), residual))
            outcomes = [
                (before.holding(site, remains), chance * share)
                for before, chance in outcomes
                for remains, share in left
                if share is not ZERO
            ]
        return outcomes

    def _multiple(self, colon: Colon, lesion: Row) -> Expr:
        return self.people.chance(lesion, "multiple_share", risk=self.people.risks[colon.risk_class])

    def moving(self, label: str, sources: list[Recall], target: Recall, chance: Expr) -> Step:
        """A step in which this share of some people change their place in the programme, and nothing else."""
        people, flows = self.people, []
        for at, recall in itertools.product(range(len(people.colons)), sources):
            source = people.first[recall] + at
            flows += [Flow(source, people.first[target] + at, chance), Flow(source, source, None)]
        return Step(label, tuple(flows), limits=people.take_limits())

    def negative(self, test: Row) -> Step:
        """Keeps only those in whom this test finds nothing."""
        people, flows = self.people, []
        for colon in people.colons:
            chance = 1 - self._positive(test, colon)
            if test is people.colonoscopy:
                chance = total(share for seen, share in self._sightings(test, colon) if not seen)
            flows.append(Flow(people.state(colon, ELIGIBLE), people.state(colon, ELIGIBLE), chance))
        return Step(f"Negative {test['name']}", tuple(flows), "condition", people.take_limits())

    def screening(self, test: Row) -> Step:
        people = self.people
        uptake = people.chance(test, "uptake", 1)
        if test is people.colonoscopy:
            return self._colonoscopy("Screening", [ELIGIBLE], uptake)
        attends, place = people.setting("follow_up_attendance"), test.place("specificity")
        done = {result: self._procedure(test, result) for result in ("negative", "positive")}
        flows = []
        for colon in people.colons:
            source, referred, treated = people.state(colon, ELIGIBLE), self._positive(test, colon), _chances()
            positive = referred
            if test["removes"]:
                positive = referred = ZERO
                for seen, chance in self._sightings(test, colon):
                    lesser = {key(name) for name in split(test["removes"], ";,")}
                    only_lesser = all(key(lesion["detection_class"]) in lesser for _, lesion in seen)
                    if seen:
                        serious = self._multiple(colon, seen[0][1]) if only_lesser else ONE
                        positive, referred = positive + chance, referred + chance * serious
                        for after, share in self._removals(colon, seen) if only_lesser else ():
                            treated[people.state(after, DONE)] += uptake * chance * (1 - serious) * share
            treated[people.state(colon, REFERRED)] += uptake * referred * attends
            treated[people.state(colon, DONE)] += uptake * referred * (1 - attends)
            flows += harms.undergo(people, source, done["positive"], treated, place)
            flows += harms.undergo(people, source, done["negative"], {source: uptake * (1 - positive)}, place)
            flows.append(Flow(source, source, 1 - uptake, (), test.place("uptake")))
        return Step(test["name"], tuple(flows), limits=people.take_limits())

    def _procedure(self, test: Row, result: str) -> harms.Procedure:
        columns = ("cost", f"qaly_loss_{result}")
        cost, loss = (self.people.scope.cell(test, column) for column in columns)
        rewards = harms.priced(
            self.people, "Screening tests", cost, loss, (test.place(columns[0]), test.place(columns[1]))
        )
        rewards += [harms.event(f"tests_{test['name']}", test["name"]), harms.event(f"{result}_tests")]
        return harms.procedure(self.people, rewards, {test["name"]: ONE})

    def follow_up(self) -> Step:
        return self._colonoscopy("Follow-up", [REFERRED], ONE)

    def surveillance(self) -> Step:
        due = [
            recall for recall in self.people.recalls if recall.where == "surveillance" and not recall.years
        ]
        return self._colonoscopy("Surveillance", due, self.people.setting("surveillance_attendance"))

    def _colonoscopy_findings(self, colon: Colon) -> dict[tuple[str, Colon, bool], Expr]:
        """The chance of each finding ('' for a cancer), what is left, and whether anything was seen."""
        findings: defaultdict[tuple[str, Colon, bool], Expr] = defaultdict(lambda: ZERO)
        for seen, chance in self._sightings(self.people.colonoscopy, colon):
            if not seen or colon.cancer:
                findings["" if seen else NORMAL, colon, bool(seen)] += chance
                continue
            worst = seen[0][1]
            multiple = self._multiple(colon, worst)
            for after, left in self._removals(colon, seen):
                findings[key(worst["finding"]), after, True] += chance * left * (1 - multiple)
                if multiple is not ZERO:
                    findings[key(worst["multiple_finding"]), after, True] += chance * left * multiple
        return findings

    def _destinations(self, kind: str, before: Recall, finding: str) -> dict[Recall, Expr]:
        people, visit = self.people, self.people.visits[finding, before.after]
        if kind == "Surveillance":
            too_old = apply(">", name("age") + visit.years, people.scope["surveillance_end_age"])
            return {visit: 1 - too_old, DISCHARGED: too_old} if finding == NORMAL else {visit: ONE}
        watched = ZERO if finding == NORMAL else people.setting("surveillance")
        return {visit: watched, DONE if kind == "Screening" else people.rescreen: 1 - watched}

    def _colonoscopy(self, kind: str, recalls: list[Recall], attends: Expr) -> Step:
        people, flows = self.people, []
        done = {positive: harms.colonoscopy(people, kind, positive=positive) for positive in (False, True)}
        place = people.colonoscopy.place("specificity")
        for recall in recalls:
            destinations = {
                finding: self._destinations(kind, recall, finding) for finding, _ in people.visits
            }
            for colon in people.colons:
                source, outcomes = people.state(colon, recall), {False: _chances(), True: _chances()}
                for (finding, after, seen), chance in self._findings(colon).items():
                    if colon.cancer and not finding:
                        outcomes[True][self.care.screen_detected(*colon.cancer)] += attends * chance
                    for target, share in destinations.get(finding, {}).items():
                        outcomes[seen][people.state(after, target)] += attends * chance * share
                positive = harms.diagnosis(people, done[True], *colon.cancer) if colon.cancer else done[True]
                flows += harms.undergo(people, source, positive, outcomes[True], place)
                flows += harms.undergo(people, source, done[False], outcomes[False], place)
                flows.append(Flow(source, source, 1 - attends, (), place))
        return Step(f"{kind} colonoscopy", tuple(flows), limits=people.take_limits())

"""Screening tests, colonoscopy and surveillance."""

from collections import defaultdict
from functools import cache, partial

from markov.engine.model import Flow, Step
from markov.formulas.tree import ONE, ZERO, Expr, apply, name, total
from markov.models.screening import harms, monitoring
from markov.models.screening.accuracy import Accuracy, Seen
from markov.models.screening.care import Care
from markov.models.screening.checks import NORMAL
from markov.models.screening.natural_history import NaturalHistory
from markov.models.screening.people import (
    DISCHARGED,
    DONE,
    ELIGIBLE,
    NEGATIVE,
    REFERRED,
    Colon,
    People,
    Recall,
)
from markov.study.files.sheet import key
from markov.study.tables.cells import split
from markov.study.tables.frames import Row


def _chances() -> defaultdict[int, Expr]:
    return defaultdict(lambda: ZERO)


def _by_lesion() -> defaultdict[Row | None, defaultdict[int, Expr]]:
    return defaultdict(_chances)


class Testing:
    def __init__(self, people: People, history: NaturalHistory, care: Care) -> None:
        self.people, self.care, self._accuracy = people, care, Accuracy(people, history)
        self._findings = cache(self._colonoscopy_findings)
        self._untested = list(dict.fromkeys((ELIGIBLE, people.negative)))  # or negative so far this year

    def _left(self, site: int, lesion: Row, risk_class: int) -> tuple[tuple[Row | None, Expr], ...]:
        residual = self.people.chance(lesion, "residual_share", **self.people.at_site(site, risk_class))
        return (None, 1 - residual), (self.people.residue(lesion), residual)

    def _removals(self, colon: Colon, seen: Seen) -> list[tuple[Colon, Expr]]:
        """What may be left after these polyps are removed."""
        people, outcomes = self.people, [(colon, ONE)]
        for site, lesion in seen:
            outcomes = [
                (people.replaced(before, site, lesion, remains), people.times(chance, share))
                for before, chance in outcomes
                for remains, share in self._left(site, lesion, colon.risk_class)
                if share is not ZERO
            ]
        return outcomes

    def _multiple(self, colon: Colon, lesion: Row) -> Expr:
        return self.people.chance(lesion, "multiple_share", risk=self.people.risks[colon.risk_class])

    def moving(self, label: str, sources: list[Recall], target: Recall, chance: Expr) -> Step:
        """A step in which this share of some people change their place in the programme, and nothing else."""
        people, flows = self.people, []
        for colon in people.colons:
            moved = people.state(colon, target)
            for source in (people.state(colon, recall) for recall in sources):
                flows += [Flow(source, moved, chance), Flow(source, source, None)]
        return Step(label, tuple(flows), limits=people.take_limits())

    def negative(self, test: Row) -> Step:
        """Keeps only those in whom this test finds nothing."""
        people, flows = self.people, []
        for colon in people.colons:
            chance = 1 - self._accuracy.positive(test, colon)
            if test is people.colonoscopy:
                chance = total(share for seen, share in self._accuracy.sightings(test, colon) if not seen)
            flows.append(Flow(people.state(colon, ELIGIBLE), people.state(colon, ELIGIBLE), chance))
        return Step(f"Negative {test['name']}", tuple(flows), "condition", people.take_limits())

    def screening(self, test: Row) -> Step:
        people = self.people
        uptake = people.uptake(test)
        if test is people.colonoscopy:
            return self._colonoscopy("Screening", self._untested, uptake)
        attends, place = people.setting("follow_up_attendance"), test.place("specificity")
        done = {result: self._procedure(test, result) for result in ("negative", "positive")}
        lesser = {key(name) for name in split(test["removes"] or "", ";,")}
        flows, is_positive = [], cache(partial(self._accuracy.positive, test))
        for colon in people.colons:
            treated = _by_lesion()  # by what the test itself has found and removed, if that is counted
            positive = referred = ZERO if lesser else is_positive(colon._replace(risk_class=0))
            for seen, chance in self._accuracy.sightings(test, colon) if lesser else ():
                only_lesser = all(key(lesion["detection_class"]) in lesser for _, lesion in seen)
                if seen:
                    serious = self._multiple(colon, seen[0][1]) if only_lesser else ONE
                    positive, referred = positive + chance, referred + chance * serious
                    for after, share in self._removals(colon, seen) if only_lesser else ():
                        cleared = treated[seen[0][1] if people.monitored else None]
                        cleared[people.state(after, DONE)] += uptake * chance * (1 - serious) * share
            treated[None][people.state(colon, REFERRED)] += uptake * referred * attends
            treated[None][people.state(colon, DONE)] += uptake * referred * (1 - attends)
            negative = {people.state(colon, people.negative): uptake * (1 - positive)}
            for source in (people.state(colon, recall) for recall in self._untested):
                for lesion, outcomes in treated.items():
                    counted = monitoring.finding(people, done["positive"], lesion)
                    flows += harms.undergo(people, source, counted, outcomes, place)
                flows += harms.undergo(people, source, done["negative"], negative, place)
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

    def _colonoscopy_findings(self, colon: Colon) -> dict[tuple[str, Colon, Row | None], Expr]:
        """The chance of each finding ('' for a cancer), what is left, and the most advanced lesion seen."""
        if colon.trait and not self.people.colonoscopy["repeat_misses"]:
            usual = self._findings(colon._replace(trait=""))
            return {
                (finding, after._replace(trait=colon.trait), worst): chance
                for (finding, after, worst), chance in usual.items()
            }
        findings: defaultdict[tuple[str, Colon, Row | None], Expr] = defaultdict(lambda: ZERO)
        for seen, chance in self._accuracy.sightings(self.people.colonoscopy, colon):
            worst = seen[0][1] if seen else None
            if worst is None or colon.cancer:
                findings["" if seen else NORMAL, colon, worst] += chance
                continue
            multiple = self._multiple(colon, worst)
            for after, left in self._removals(colon, seen):
                findings[key(worst["finding"]), after, worst] += chance * left * (1 - multiple)
                if multiple is not ZERO:
                    findings[key(worst["multiple_finding"]), after, worst] += chance * left * multiple
        return findings

    def _destinations(self, kind: str, before: Recall, finding: str) -> dict[Recall, Expr]:
        people, visit = self.people, self.people.visits[finding, before.after]
        if kind == "Surveillance":
            too_old = apply(">", name("age") + visit.years, people.scope["surveillance_end_age"])
            return {visit: 1 - too_old, DISCHARGED: too_old} if finding == NORMAL else {visit: ONE}
        watched = ZERO if finding == NORMAL else people.setting("surveillance")
        return {visit: watched, DONE if kind == "Screening" else people.rescreen: 1 - watched}

    def _colonoscopy(self, kind: str, recalls: list[Recall], attends: Expr) -> Step:
        people, flows, times, plus = self.people, [], self.people.times, self.people.plus
        done = {positive: harms.colonoscopy(people, kind, positive=positive) for positive in (False, True)}
        place, counted = people.colonoscopy.place("specificity"), people.monitored and kind != "Surveillance"
        finds = cache(lambda lesion: monitoring.finding(people, done[True], lesion))  # one counter for each
        for recall in recalls:
            destinations = {
                finding: self._destinations(kind, recall, finding) for finding, _ in people.visits
            }
            for colon in people.colons_at[recall]:
                source, clear, outcomes = people.state(colon, recall), _chances(), _by_lesion()
                for (finding, after, worst), chance in self._findings(colon).items():
                    into = outcomes[worst if counted else None] if worst else clear
                    if colon.cancer and not finding:
                        into[self.care.screen_detected(*colon.cancer)] += attends * chance
                    for target, share in destinations.get(finding, {}).items():
                        if target is DONE and not worst and people.negative is NEGATIVE:
                            target = NEGATIVE
                        state = people.state(after, target)
                        into[state] = plus(into[state], times(times(attends, chance), share))
                for worst, chances in outcomes.items():
                    positive = (
                        harms.diagnosis(people, finds(worst), *colon.cancer) if colon.cancer else finds(worst)
                    )
                    flows += harms.undergo(people, source, positive, chances, place)
                flows += harms.undergo(people, source, done[False], clear, place)
                flows.append(Flow(source, source, 1 - attends, (), place))
        return Step(f"{kind} colonoscopy", tuple(flows), limits=people.take_limits())

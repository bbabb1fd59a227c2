"""The states of the screening model: risk class × lesions × recall status, then cancer care and death."""

import itertools
from collections.abc import Hashable
from typing import NamedTuple

from markov import limits
from markov.engine.model import Limit, State
from markov.errors import refuse
from markov.formulas.tree import ONE, ZERO, Expr, apply
from markov.models.screening.checks import NORMAL, risk_cuts
from markov.study.files.sheet import key
from markov.study.scope import Scope
from markov.study.study import Study
from markov.study.tables.cells import read_choice
from markov.study.tables.frames import Row


class Colon(NamedTuple):
    """What an undiagnosed person carries: a polyp or None at each site, or else one cancer."""

    risk_class: int  # 0 for every cancer, since risk then plays no further part
    lesions: tuple[Row | None, ...]

    def holding(self, site: int, lesion: Row | None) -> "Colon":
        if lesion is not None and lesion["kind"] == "cancer":
            return Colon(0, tuple(lesion if at == site else None for at in range(len(self.lesions))))
        return Colon(self.risk_class, (*self.lesions[:site], lesion, *self.lesions[site + 1 :]))

    @property
    def present(self) -> list[tuple[int, Row]]:
        """Site and lesion, the most advanced first."""
        held = [(site, lesion) for site, lesion in enumerate(self.lesions) if lesion]
        return sorted(held, key=lambda held: -held[1].number)

    @property
    def cancer(self) -> tuple[int, Row] | None:
        return next((held for held in self.present if held[1]["kind"] == "cancer"), None)


class Recall(NamedTuple):
    """Where a person stands in the programme."""

    where: str  # screening, referred, surveillance or discharged
    years: int = 0  # until eligible, or until the next colonoscopy
    after: str = ""  # in surveillance: the last finding, as far as it bears on the next interval

    def next_year(self) -> "Recall":
        return self._replace(years=max(self.years - 1, 0))


ELIGIBLE, DONE = Recall("screening"), Recall("screening", 1)
REFERRED, DISCHARGED = Recall("referred"), Recall("discharged")
DEATHS = ("cancer", "a complication", "other causes")


class People:
    """Numbers the states, and holds what every part of the builder reads from the tables."""

    def __init__(self, study: Study, scope: Scope) -> None:
        self.study, self.scope = study, scope
        self.sites = study.rows("Sites")
        self.lesions = {row["name"]: row for row in study.rows("Lesions")}
        self.polyps = [row for row in self.lesions.values() if row["kind"] == "polyp"]
        self.cancers = [row for row in self.lesions.values() if row["kind"] == "cancer"]
        self.tests = {row["name"]: row for row in study.rows("Tests")}
        self.colonoscopy = self.tests[read_choice(scope.text("colonoscopy"), list(self.tests))]
        self.cuts = [0.0, 1.0] if scope["risk_variance"] is ZERO else risk_cuts(scope.text("risk_cuts"))
        self.risks = _class_means(scope["risk_variance"], self.cuts)
        self.rescreen = Recall(
            "screening", scope.whole(scope["rescreen_years"], scope.place("rescreen_years"))
        )
        self.visits = self._visits()
        deepest = {recall.after: 0 for recall in self.visits.values()}
        for recall in self.visits.values():
            deepest[recall.after] = max(deepest[recall.after], recall.years)
        self.recalls = [Recall("screening", years) for years in range(self.rescreen.years + 1)]
        self.recalls += [
            Recall("surveillance", years, after)
            for after, most in deepest.items()
            for years in range(most + 1)
        ]
        self.recalls.append(DISCHARGED)
        size = len(self.risks) * (len(self.polyps) + 1) ** len(self.sites) * (len(self.recalls) + 1)
        if size > limits.STATES:
            cause = f"The model would have {size:,} states; the limit is {limits.STATES:,}."
            raise refuse("Lesions", cause, "Use fewer sites, polyps or risk classes.")
        combinations = list(itertools.product([None, *self.polyps], repeat=len(self.sites)))
        self.colons = [Colon(at, lesions) for at in range(len(self.risks)) for lesions in combinations]
        self.colons += [
            self.colons[0].holding(at, stage) for at in range(len(self.sites)) for stage in self.cancers
        ]
        self.position = {colon: at for at, colon in enumerate(self.colons)}
        self.first = {recall: at * len(self.colons) for at, recall in enumerate([*self.recalls, REFERRED])}
        described = [self._describe(colon) for colon in self.colons]
        self.states = [
            State(f"{name} | {_describe(recall)}", health)
            for recall in self.first
            for name, health in described
        ]
        self._others: dict[Hashable, int] = {}
        self._cells: dict[tuple[object, ...], Expr] = {}
        self.limits: dict[Limit, None] = {}

    def _visits(self) -> dict[tuple[str, str], Recall]:
        """By the finding now and the one before: where a person goes after a colonoscopy."""
        years = {
            (key(row["finding"]), key(row["after"] or "")): self.scope.whole(
                self.scope.cell(row, "years"), row.place("years")
            )
            for row in self.study.rows("Surveillance")
        }
        reported = {
            key(row[column])
            for row in self.polyps
            for column in ("finding", "multiple_finding")
            if row[column]
        }
        findings = [finding for finding, after in years if not after and finding in (NORMAL, *reported)]
        remembered = {after for _, after in years}
        visits = {}
        for finding, after in itertools.product(findings, ["", *filter(remembered.__contains__, findings)]):
            interval = years.get((finding, after), years[finding, ""])
            visits[finding, after] = Recall(
                "surveillance", interval, finding if finding in remembered else ""
            )
        return visits

    def _describe(self, colon: Colon) -> tuple[str, str]:
        parts = [f"{lesion['name']} ({self.sites[site]['name']})" for site, lesion in colon.present] or [
            "normal"
        ]
        if colon.cancer:
            return f"preclinical {parts[0]}", f"Preclinical {colon.cancer[1]['name']}"
        risk = f" | risk class {colon.risk_class + 1}" if len(self.risks) > 1 else ""
        health = colon.present[0][1]["name"] if colon.present else "Normal"
        return ", ".join(parts) + risk, health[0].upper() + health[1:]

    def state(self, colon: Colon, recall: Recall) -> int:
        return self.first[recall] + self.position[colon]

    def other(self, identity: Hashable, state: State) -> int:
        """A state of cancer care or death, numbered when it is first needed."""
        if identity not in self._others:
            self._others[identity] = len(self.states)
            self.states.append(state)
        return self._others[identity]

    def dead(self, cause: str) -> int:
        return self.other(cause, State(f"Dead of {cause}", f"Dead of {cause}", dead=True))

    def at_site(self, site: int, risk_class: int) -> dict[str, Expr | str]:
        """The variables of a formula about one site."""
        row = self.sites[site]
        return {"site": row["name"], "site_share": self.chance(row, "share"), "risk": self.risks[risk_class]}

    def chance(
        self, row: Row, column: str, default: float = 0, highest: float = 1, /, **variables: Expr | str
    ) -> Expr:
        """A cell that must stay from 0 to `highest`, in every draw and at every age."""
        identity = (row, column, *variables.values())
        if identity not in self._cells:
            self._cells[identity] = self.scope.cell(row, column, default, **variables)
        self.limits[Limit(self._cells[identity], row.place(column), highest)] = None
        return self._cells[identity]

    def setting(self, name: str, highest: float = 1) -> Expr:
        self.limits[Limit(self.scope[name], self.scope.place(name), highest)] = None
        return self.scope[name]

    def take_limits(self) -> tuple[Limit, ...]:
        """Those noted since the last call, for the step that has just been built."""
        taken, self.limits = self.limits, {}
        return tuple(
            limit
            for limit in taken
            if limit.value.op != "number" or not 0 <= limit.value.value <= limit.highest
        )


def _describe(recall: Recall) -> str:
    if recall.where == "screening":
        return f"eligible in {recall.years}" if recall.years else "eligible"
    if recall.where == "surveillance":
        return f"surveillance in {recall.years}" + (
            f" after {recall.after.replace('_', ' ')}" if recall.after else ""
        )
    return recall.where


def _class_means(variance: Expr, cuts: list[float]) -> list[Expr]:
    """The mean, between each pair of percentiles, of a gamma distribution with mean 1."""
    if len(cuts) == 2:
        return [ONE]
    shape = 1 / variance
    below = [
        ZERO,
        *(apply("gamma_below", shape + 1, apply("gamma_quantile", shape, cut)) for cut in cuts[1:-1]),
        ONE,
    ]
    return [(below[at + 1] - below[at]) / (cuts[at + 1] - cuts[at]) for at in range(len(cuts) - 1)]

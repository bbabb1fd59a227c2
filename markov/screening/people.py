"""The states of the screening model: risk class × lesions × programme memory, then cancer care and death."""

import itertools
from collections.abc import Hashable
from typing import NamedTuple

from markov.engine import limits
from markov.engine.errors import refuse
from markov.engine.expression import ONE, ZERO, Expr, apply
from markov.engine.model import Limit, State
from markov.screening.checks import NORMAL, risk_cuts
from markov.study.cells import read_choice
from markov.study.scope import Scope
from markov.study.sheet import key
from markov.study.study import Study
from markov.study.tables import Row


class Body(NamedTuple):
    """What an undiagnosed person carries: a polyp or None at each site, or else one cancer."""

    risk_class: int  # 0 for every cancer, since risk then plays no further part
    lesions: tuple[Row | None, ...]

    def holding(self, site: int, lesion: Row | None) -> "Body":
        if lesion is not None and lesion["kind"] == "cancer":
            return Body(0, tuple(lesion if at == site else None for at in range(len(self.lesions))))
        return Body(self.risk_class, (*self.lesions[:site], lesion, *self.lesions[site + 1 :]))

    @property
    def present(self) -> list[tuple[int, Row]]:
        """Site and lesion, the most advanced first."""
        found = [(site, lesion) for site, lesion in enumerate(self.lesions) if lesion]
        return sorted(found, key=lambda each: -each[1].number)

    @property
    def cancer(self) -> tuple[int, Row] | None:
        return next((each for each in self.present if each[1]["kind"] == "cancer"), None)


class Memory(NamedTuple):
    """Where a person stands in the programme."""

    where: str  # screening, referred, surveillance or discharged
    years: int = 0  # until eligible, or until the next colonoscopy
    after: str = ""  # in surveillance: the last finding, as far as it bears on the next interval

    def next_year(self) -> "Memory":
        return self._replace(years=max(self.years - 1, 0))


ELIGIBLE, DONE = Memory("screening"), Memory("screening", 1)
REFERRED, DISCHARGED = Memory("referred"), Memory("discharged")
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
        self.rescreen = Memory(
            "screening", scope.whole(scope["rescreen_years"], scope.place("rescreen_years"))
        )
        self.visits = self._visits()
        deepest = {memory.after: 0 for memory in self.visits.values()}
        for memory in self.visits.values():
            deepest[memory.after] = max(deepest[memory.after], memory.years)
        self.memories = [Memory("screening", years) for years in range(self.rescreen.years + 1)]
        self.memories += [
            Memory("surveillance", years, after)
            for after, most in deepest.items()
            for years in range(most + 1)
        ]
        self.memories.append(DISCHARGED)
        size = len(self.risks) * (len(self.polyps) + 1) ** len(self.sites) * (len(self.memories) + 1)
        if size > limits.STATES:
            cause = f"The model would have {size:,} states; the limit is {limits.STATES:,}."
            raise refuse("Lesions", cause, "Use fewer sites, polyps or risk classes.")
        combinations = list(itertools.product([None, *self.polyps], repeat=len(self.sites)))
        self.bodies = [Body(at, lesions) for at in range(len(self.risks)) for lesions in combinations]
        self.bodies += [
            self.bodies[0].holding(at, stage) for at in range(len(self.sites)) for stage in self.cancers
        ]
        self.position = {body: at for at, body in enumerate(self.bodies)}
        self.first = {memory: at * len(self.bodies) for at, memory in enumerate([*self.memories, REFERRED])}
        described = [self._describe(body) for body in self.bodies]
        self.states = [
            State(f"{name} | {_describe(memory)}", health)
            for memory in self.first
            for name, health in described
        ]
        self._others: dict[Hashable, int] = {}
        self._cells: dict[tuple[object, ...], Expr] = {}
        self.limits: dict[Limit, None] = {}

    def _visits(self) -> dict[tuple[str, str], Memory]:
        """By the finding now and the one before: where a person goes after a colonoscopy."""
        years = {
            (key(row["finding"]), key(row["after"] or "")): self.scope.whole(
                self.scope.cell(row, "years"), row.place("years")
            )
            for row in self.study.rows("Surveillance")
        }
        found = {
            key(row[column])
            for row in self.polyps
            for column in ("finding", "multiple_finding")
            if row[column]
        }
        findings = [finding for finding, after in years if not after and finding in (NORMAL, *found)]
        remembered = {after for _, after in years}
        return {
            (finding, after): Memory(
                "surveillance",
                years.get((finding, after), years[finding, ""]),
                finding if finding in remembered else "",
            )
            for finding in findings
            for after in ("", *(each for each in findings if each in remembered))
        }

    def _describe(self, body: Body) -> tuple[str, str]:
        parts = [f"{lesion['name']} ({self.sites[site]['name']})" for site, lesion in body.present] or [
            "normal"
        ]
        if body.cancer:
            return f"preclinical {parts[0]}", f"Preclinical {body.cancer[1]['name']}"
        risk = f" | risk class {body.risk_class + 1}" if len(self.risks) > 1 else ""
        health = body.present[0][1]["name"] if body.present else "Normal"
        return ", ".join(parts) + risk, health[0].upper() + health[1:]

    def state(self, body: Body, memory: Memory) -> int:
        return self.first[memory] + self.position[body]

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
            each for each in taken if each.value.op != "number" or not 0 <= each.value.value <= each.highest
        )


def _describe(memory: Memory) -> str:
    if memory.where == "screening":
        return f"eligible in {memory.years}" if memory.years else "eligible"
    if memory.where == "surveillance":
        return f"surveillance in {memory.years}" + (
            f" after {memory.after.replace('_', ' ')}" if memory.after else ""
        )
    return memory.where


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

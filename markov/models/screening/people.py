"""The states of the screening model: trait × risk class × lesions × recall status, then care and death."""

import itertools
import math
import operator
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import cache
from typing import NamedTuple

from markov import limits
from markov.engine.model import Limit, State
from markov.errors import FormulaError, refuse
from markov.formulas.tree import ONE, ZERO, Expr, apply
from markov.models.screening.checks import NORMAL, reachable, risk_cuts
from markov.models.screening.cutoffs import at_cutoff, test_of
from markov.models.screening.order import in_order
from markov.study.files.sheet import key
from markov.study.scope import Scope
from markov.study.study import Study
from markov.study.tables.cells import read_choice
from markov.study.tables.frames import Row

Arithmetic = Callable[[Expr, Expr], Expr]
Held = tuple[int, Row]  # a site and a lesion there
OFFERED = "round offered"  # an input, if there is one, that is 0 at the ages at which no round is held
OFTEN_MISSED, OFTEN_POSITIVE = "often missed", "often positive"


class Colon(NamedTuple):
    """What an undiagnosed person carries: up to one polyp for each site and pathway, or else one cancer."""

    risk_class: int  # 0 for every cancer, since risk then plays no further part
    present: tuple[Held, ...]  # the most advanced first
    trait: str = ""  # how tests err in this person, for life

    @property
    def cancer(self) -> Held | None:
        return self.present[0] if self.present and self.present[0][1]["kind"] == "cancer" else None


class Slot(NamedTuple):
    """One pathway at one site, and the polyps that it can hold there."""

    site: int
    pathway: str
    polyps: tuple[Row, ...]

    def held(self, colon: Colon) -> Row | None:
        return next((row for site, row in colon.present if site == self.site and row in self.polyps), None)


class Recall(NamedTuple):
    """Where a person stands in the programme."""

    where: str  # screening, referred, surveillance or discharged
    years: int = 0  # until eligible, or until the next colonoscopy
    after: str = ""  # in surveillance: the last finding, as far as it bears on the next interval

    def next_year(self) -> "Recall":
        return self._replace(years=max(self.years - 1, 0))


ELIGIBLE, DONE = Recall("screening"), Recall("screening", 1)
REFERRED, DISCHARGED = Recall("referred"), Recall("discharged")
# Only monitoring tells these from the eligible and the discharged.
NEGATIVE, DECLINES = Recall("last test negative"), Recall("never takes part")
DEATHS = ("cancer", "a complication", "other causes")


class People:
    """Numbers the states, and holds what every part of the builder reads from the tables."""

    def __init__(
        self, study: Study, scope: Scope, counted: Collection[str] = (), *, screened: bool = True
    ) -> None:
        """`counted` names the monitored outcomes that are wanted. Some need states of their own.

        If nobody is `screened`, there is no need for the states of waiting and surveillance.
        """
        self.study, self.scope, self.monitored = study, scope, bool(counted)
        self._cells: dict[tuple[object, ...], Limit] = {}
        self.limits: dict[Limit, None] = {}
        # The same products and sums recur for every place in the programme.
        self.times: Arithmetic = cache(operator.mul)
        self.plus: Arithmetic = cache(operator.add)
        self.sites = in_order(study, "Sites")
        self.lesions = {
            row["name"]: row
            for row in in_order(study, "Lesions")
            if scope.constant(scope.cell(row, "include", 1), row.place("include"))
        }
        self._rank = {row: at for at, row in enumerate(self.lesions.values())}
        self.polyps = [row for row in self.lesions.values() if row["kind"] == "polyp"]
        self.cancers = [row for row in self.lesions.values() if row["kind"] == "cancer"]
        self.advanced = [row for row in self.polyps if key(row["detection_class"]) == "advanced"]
        self.advanced = self.advanced or self.polyps[-1:]
        self.slots = self._slots()
        self.traits = self._traits()
        self.keeps_site = any(f"deaths_{key(row['name'])}" in counted for row in self.sites)
        self.negative = NEGATIVE if "interval_cancers" in counted else ELIGIBLE
        invited = "invitations" in counted and scope["never_take_part"] is not ZERO
        self.declines = DECLINES if invited else DISCHARGED
        self.tests = {row["name"]: row for row in in_order(study, "Tests")}
        self._variants: dict[str, Row] = {}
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
        self.recalls = [*(self.recalls if screened else (ELIGIBLE, DONE)), DISCHARGED]
        self.recalls += [recall for recall in (self.negative, self.declines) if recall not in self.recalls]
        size = len(self.risks) * len(self.traits) * (len(self.recalls) + 1)
        size *= math.prod(len(slot.polyps) + 1 for slot in self.slots)
        if size > limits.STATES:
            cause = f"The model would have {size:,} states; the limit is {limits.STATES:,}."
            raise refuse("Lesions", cause, "Use fewer sites, polyps, pathways or risk classes.")
        contents = [[None, *((slot.site, polyp) for polyp in slot.polyps)] for slot in self.slots]
        combinations = [self._ranked(filter(None, held)) for held in itertools.product(*contents)]
        carried = [(at, present) for at in range(len(self.risks)) for present in combinations]
        carried += [(0, ((at, stage),)) for at in range(len(self.sites)) for stage in self.cancers]
        self.colons = [Colon(at, present, trait) for trait in self.traits for at, present in carried]
        self.position = {colon: at for at, colon in enumerate(self.colons)}
        # Whoever has left screening meets only colonoscopy. If its errors do not repeat, traits end there.
        left = self.colons if self.colonoscopy["repeat_misses"] else self.colons[: len(carried)]
        self.colons_at = {
            recall: left if recall.where in ("surveillance", DISCHARGED.where) else self.colons
            for recall in (*self.recalls, REFERRED)
        }
        self.first: dict[Recall, int] = {}
        self.states: list[State] = []
        described = [self._describe(colon) for colon in self.colons]
        for recall, colons in self.colons_at.items():
            self.first[recall], where = len(self.states), _describe(recall)
            self.states += [State(f"{name} | {where}", health) for name, health in described[: len(colons)]]
        self._others: dict[Hashable, int] = {}

    def _slots(self) -> list[Slot]:
        """The main pathway comes first at each site. A slot has room only for polyps that can arise in it."""
        pathways = sorted({key(row.text("pathway")) for row in self.polyps}) or [""]
        slots = []
        for site, row in enumerate(self.sites):
            rows = [move for move in self.study.rows("Progression") if move["site"] in (None, row["name"])]
            links = [(move["from"], move["to"]) for move in rows if move["to"] in self.lesions]
            links += [("none", polyp["name"]) for polyp in self.polyps if polyp["prevalence"]]
            links += [(polyp["name"], left["name"]) for polyp in self.polyps if (left := self.residue(polyp))]
            arising = reachable("none", links)
            for pathway in pathways:
                polyps = tuple(
                    polyp
                    for polyp in self.polyps
                    if key(polyp.text("pathway")) == pathway and polyp["name"] in arising
                )
                slots += [Slot(site, pathway, polyps)] * (bool(polyps) or pathway == pathways[0])
        return slots

    def _traits(self) -> dict[str, Expr]:
        """The share of people with each. Those often missed are a share of those not often positive."""
        missed, positive = self.setting("often_missed"), self.setting("often_positive")
        shares = {"": (1 - positive) * (1 - missed), OFTEN_MISSED: (1 - positive) * missed}
        return {
            trait: share
            for trait, share in (shares | {OFTEN_POSITIVE: positive}).items()
            if share is not ZERO
        }

    def test(self, variant: str) -> Row:
        """By its name in a schedule, which may have a cut-off."""
        if variant not in self._variants:
            if variant not in self.tests and test_of(variant) == self.colonoscopy["name"]:
                raise FormulaError("The colonoscopy takes no cut-off.", "Leave it out.")
            self._variants[variant] = at_cutoff(self.study, self.tests, variant)
        return self._variants[variant]

    def uptake(self, test: Row) -> Expr:
        """Where rounds are offered by inputs, each test may have one too."""
        variant = next((name for name, row in self._variants.items() if row is test), test["name"])
        return self.chance(test, "uptake", 1) * self.scope.values.get(f"{OFFERED} {variant}".casefold(), ONE)

    def residue(self, polyp: Row) -> Row | None:
        """What its removal may leave. If that is switched off, the least advanced polyp of its pathway."""
        if polyp["residual_lesion"] is None or polyp["residual_lesion"] in self.lesions:
            return self.lesions.get(polyp["residual_lesion"])
        return next(row for row in self.polyps if key(row.text("pathway")) == key(polyp.text("pathway")))

    def _ranked(self, lesions: Iterable[Held]) -> tuple[Held, ...]:
        return tuple(sorted(lesions, key=lambda held: (-self._rank[held[1]], held[0])))

    def replaced(self, colon: Colon, site: int, old: Row | None, new: Row | None) -> Colon:
        if new is not None and new["kind"] == "cancer":
            return Colon(0, ((site, new),), colon.trait)
        kept = [held for held in colon.present if held != (site, old)]
        return Colon(colon.risk_class, self._ranked([*kept, (site, new)] if new else kept), colon.trait)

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
        trait = f" | {colon.trait}" if colon.trait else ""
        if colon.cancer:
            return f"preclinical {parts[0]}{trait}", f"Preclinical {colon.cancer[1]['name']}"
        risk = f" | risk class {colon.risk_class + 1}" if len(self.risks) > 1 else ""
        health = colon.present[0][1]["name"] if colon.present else "Normal"
        return ", ".join(parts) + risk + trait, health[0].upper() + health[1:]

    def state(self, colon: Colon, recall: Recall) -> int:
        return self.first[recall] + self.position[colon] % len(self.colons_at[recall])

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
        identity = (row, column, highest, *variables.values())
        if (limit := self._cells.get(identity)) is None:
            value = self.scope.cell(row, column, default, **variables)
            limit = self._cells[identity] = Limit(value, row.place(column), highest)
        self.limits[limit] = None
        return limit.value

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

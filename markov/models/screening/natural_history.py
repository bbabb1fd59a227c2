"""How lesions arise, grow, turn into cancer and cause symptoms."""

import math
from functools import cache

from markov.engine.model import OUTSIDE, Flow, Step
from markov.errors import NOWHERE, Place
from markov.formulas.tree import ONE, ZERO, Expr, apply, number, rate_to_probability, total
from markov.models.screening import harms
from markov.models.screening.care import Care
from markov.models.screening.people import ELIGIBLE, People
from markov.study.tables.frames import Row

Moves = dict[str, tuple[Expr, Place]]  # by where they lead


class NaturalHistory:
    def __init__(self, people: People, care: Care) -> None:
        self.people, self.care = people, care
        self._stages = tuple(row["name"] for row in people.cancers)
        self._moves = cache(self._competing)

    def _competing(
        self, site: int, risk_class: int, sources: tuple[str, ...], targets: tuple[str, ...]
    ) -> Moves:
        """The yearly chances of the moves between these. Rates compete; probabilities are taken as given."""
        people, variables = self.people, self.people.at_site(site, risk_class)
        rates: Moves = {}
        chances: Moves = {}
        for row in people.study.rows("Progression"):
            if row["from"] in sources and row["to"] in targets and row["site"] in (None, variables["site"]):
                column, into = ("rate", rates) if row["rate"] else ("probability", chances)
                value = people.chance(row, column, 0, math.inf if row["rate"] else 1, **variables)
                into[row["to"]] = into.get(row["to"], (ZERO,))[0] + value, row.place(column)
        together = total(rate for rate, _ in rates.values())
        for target, (rate, place) in rates.items():
            share = ONE if len(rates) == 1 else rate / apply("MAX", together, 1e-300)
            chances[target] = chances.get(target, (ZERO,))[0] + share * rate_to_probability(together), place
        return chances

    def advances(self, site: int, stage: Row) -> Moves:
        return self._moves(site, 0, (stage["name"],), self._stages)

    def surfaces(self, site: int, stage: Row) -> Moves:
        return self._moves(site, 0, (stage["name"],), ("diagnosed", "dead"))

    def surfacing(self, site: int, stage: Row) -> Expr:
        """The chance that a cancer will cause symptoms before it leaves its present stage."""
        stays = 1 - total(chance for chance, _ in self.advances(site, stage).values())
        symptoms = total(chance for chance, _ in self.surfaces(site, stage).values())
        return stays * symptoms / apply("MAX", 1 - stays * (1 - symptoms), 1e-300)

    def start(self, weights: list[float]) -> Step:
        """The cohort at the outset, with these shares in the risk classes."""
        people, flows = self.people, []
        for colon in (colon for colon in people.colons if not colon.present and weights[colon.risk_class]):
            weight, prevalent = number(weights[colon.risk_class]), ZERO
            for lesion in (lesion for lesion in people.lesions.values() if lesion["prevalence"]):
                for site in range(len(people.sites)):
                    variables = people.at_site(site, colon.risk_class)
                    share = people.chance(lesion, "prevalence", **variables) * people.chance(
                        people.sites[site], "share"
                    )
                    target = people.state(colon.holding(site, lesion), ELIGIBLE)
                    flows.append(Flow(OUTSIDE, target, weight * share, (), lesion.place("prevalence")))
                    prevalent += share
            place = flows[-1].place if flows else NOWHERE
            flows.append(Flow(OUTSIDE, people.state(colon, ELIGIBLE), weight * (1 - prevalent), (), place))
        return Step("Start", tuple(flows), limits=people.take_limits())

    def progression(self, site: int) -> Step:
        """A year at one site. The first site's step also advances cancers, so a new one waits a year."""
        people, local = self.people, []
        polyps = ("none", *(row["name"] for row in people.polyps))
        for colon in people.colons:
            if colon.cancer:
                at, moves = colon.cancer[0], self.advances(*colon.cancer) if site == 0 else {}
            else:
                lesion = colon.lesions[site]
                source = lesion["name"] if lesion else "none"
                at, moves = site, dict(self._moves(site, colon.risk_class, (source, "any"), self._stages))
                spared = 1 - total(chance for chance, _ in moves.values())
                growth = self._moves(site, colon.risk_class, (source,), polyps)
                moves |= {target: (spared * chance, place) for target, (chance, place) in growth.items()}
            outcomes = [
                (people.position[colon.holding(at, people.lesions.get(to))], *move)
                for to, move in moves.items()
            ]
            local += _with_rest(people.position[colon], outcomes)
        flows = [
            Flow(first + source, first + target, chance, (), place)
            for first in (people.first[recall] for recall in people.recalls)
            for source, target, chance, _, place in local
        ]
        for patient, state in self.care.waiting() if site == 0 else ():
            moves = self.advances(patient.site, people.lesions[patient.latent])
            flows += _with_rest(
                state, [(self.care.state(patient._replace(latent=to)), *move) for to, move in moves.items()]
            )
        return Step(f"Progression, {people.sites[site]['name']}", tuple(flows), limits=people.take_limits())

    def symptoms(self) -> Step:
        """Diagnosis from symptoms; and for a cancer found earlier, the start of its survival clock."""
        people, flows = self.people, list[Flow]()
        work_up, died = (
            harms.colonoscopy(people, "Diagnostic", positive=True),
            (harms.event("cancer_deaths", "Undiagnosed"),),
        )
        for colon in people.colons:
            if not colon.cancer:
                continue
            moves, done = self.surfaces(*colon.cancer), harms.diagnosis(people, work_up, *colon.cancer)
            for source in (people.state(colon, recall) for recall in people.recalls if moves):
                for to, (chance, place) in moves.items():
                    if to == "dead":
                        flows.append(Flow(source, people.dead("cancer"), chance, died, place))
                    else:
                        flows += harms.undergo(
                            people, source, done, {self.care.symptomatic(colon.cancer[1]): chance}, place
                        )
                flows.append(Flow(source, source, None, (), place))
        for patient, state in self.care.waiting():
            moves = self.surfaces(patient.site, people.lesions[patient.latent])
            flows += _with_rest(
                state, [(self.care.state(patient.clock_started()), *move) for move in moves.values()]
            )
        return Step("Symptoms", tuple(flows), limits=people.take_limits())


def _with_rest(source: int, outcomes: list[tuple[int, Expr, Place]]) -> list[Flow]:
    flows = [Flow(source, target, chance, (), place) for target, chance, place in outcomes]
    return [*flows, Flow(source, source, None, (), flows[-1].place)] if flows else []

"""How lesions arise, grow, turn into cancer and cause symptoms."""

import math
from functools import cache

from markov.engine.model import OUTSIDE, Flow, Reward, Step
from markov.errors import NOWHERE, Place
from markov.formulas.tree import ONE, ZERO, Expr, apply, number, rate_to_probability, total
from markov.models.screening import harms
from markov.models.screening.care import Care
from markov.models.screening.people import ELIGIBLE, NEGATIVE, People, Slot
from markov.study.files.sheet import key
from markov.study.tables.frames import Row

Moves = dict[str, tuple[Expr, Place]]  # by where they lead
Move = tuple[str, Expr, tuple[Reward, ...], Place]  # where to, its chance, what it counts, and its cell


class NaturalHistory:
    def __init__(self, people: People, care: Care) -> None:
        self.people, self.care = people, care
        self._stages = tuple(row["name"] for row in people.cancers)
        self._moves = cache(self._competing)

    def _competing(
        self, site: int, risk_class: int, sources: tuple[str, ...], targets: tuple[str, ...], only: str = ""
    ) -> Moves:
        """The yearly chances of the moves between these. Rates compete; probabilities are taken as given.

        With `only`, the part of those chances that is due to that source.
        """
        people, variables = self.people, self.people.at_site(site, risk_class)
        rates: Moves = {}
        chances: Moves = {}
        rivals = []
        for row in people.study.rows("Progression"):
            if row["from"] in sources and row["to"] in targets and row["site"] in (None, variables["site"]):
                column, into = ("rate", rates) if row["rate"] else ("probability", chances)
                value = people.chance(row, column, 0, math.inf if row["rate"] else 1, **variables)
                if only in ("", row["from"]):
                    into[row["to"]] = into.get(row["to"], (ZERO,))[0] + value, row.place(column)
                elif row["rate"]:
                    rivals.append(value)
        together = total([*(rate for rate, _ in rates.values()), *rivals])
        for target, (rate, place) in rates.items():
            share = ONE if len(rates) + len(rivals) == 1 else rate / apply("MAX", together, 1e-300)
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
            weight, prevalent = number(weights[colon.risk_class]) * people.traits[colon.trait], ZERO
            for lesion in (lesion for lesion in people.lesions.values() if lesion["prevalence"]):
                for site in range(len(people.sites)):
                    variables = people.at_site(site, colon.risk_class)
                    share = people.chance(lesion, "prevalence", **variables) * people.chance(
                        people.sites[site], "share"
                    )
                    target = people.state(people.replaced(colon, site, None, lesion), ELIGIBLE)
                    flows.append(Flow(OUTSIDE, target, weight * share, (), lesion.place("prevalence")))
                    prevalent += share
            place = flows[-1].place if flows else NOWHERE
            flows.append(Flow(OUTSIDE, people.state(colon, ELIGIBLE), weight * (1 - prevalent), (), place))
        return Step("Start", tuple(flows), limits=people.take_limits())

    def _polyp_moves(self, slot: Slot, risk_class: int, lesion: Row | None) -> list[Move]:
        """Cancer comes first, then growth or regression among the rest, and last a new indolent polyp."""
        people, site = self.people, slot.site
        main = slot.pathway == people.slots[0].pathway
        vacant = ["none"] if lesion is None or lesion["indolent"] else []
        held = [lesion["name"]] if lesion else []
        origins = (*held, *(vacant * main), *(["any"] * main))
        cancers = self._moves(site, risk_class, origins, self._stages)
        moves: list[Move] = []
        for origin in origins if people.monitored else ("",):
            polyp = "none" if origin == "any" else key(origin)
            counted = (harms.event("cancer_onsets"), harms.event(f"onsets_from_{polyp}")) if origin else ()
            of_origin = self._moves(site, risk_class, origins, self._stages, origin)
            moves += [(to, chance, counted, place) for to, (chance, place) in of_origin.items()]
        indolent = tuple(row["name"] for row in slot.polyps if row["indolent"])
        growing = tuple(row["name"] for row in slot.polyps if not row["indolent"])
        tiers = [(vacant, growing), (held, ("none",))] if lesion and vacant else []
        tiers = tiers or [(vacant, growing), (vacant, indolent)] * bool(vacant)
        spared = 1 - total(chance for chance, _ in cancers.values())
        for sources, targets in tiers or [(held, ("none", *growing, *indolent))]:
            tier = self._moves(site, risk_class, tuple(sources), targets)
            moves += [(to, spared * chance, (), place) for to, (chance, place) in tier.items()]
            spared = spared * (1 - total(chance for chance, _ in tier.values()))
        return [move for move in moves if move[1] is not ZERO]

    def progression(self, slot: Slot) -> Step:
        """A year of one pathway at one site. The first step also advances cancers, so a new one waits."""
        people, first_step, local = self.people, slot is self.people.slots[0], list[Flow]()
        polyp_moves = cache(self._polyp_moves)
        for colon in people.colons:
            site, lesion = colon.cancer or (slot.site, slot.held(colon))
            if not colon.cancer:
                moves = polyp_moves(slot, colon.risk_class, lesion)
            else:
                advances = self.advances(*colon.cancer) if first_step else {}
                moves = [(to, chance, (), place) for to, (chance, place) in advances.items()]
            source = people.position[colon]
            for to, chance, rewards, place in moves:
                target = people.replaced(colon, site, lesion, people.lesions.get(to))
                local.append(Flow(source, people.position[target], chance, rewards, place))
            local += [Flow(source, source, None, (), local[-1].place)] if moves else []
        flows: list[Flow] = []
        for recall in people.recalls:
            first, size = people.first[recall], len(people.colons_at[recall])
            flows += [
                Flow(first + source, first + target, chance, rewards, place)
                for source, target, chance, rewards, place in local
                if source < size
            ]
        for patient, state in self.care.waiting() if first_step else ():
            advances = self.advances(patient.site, people.lesions[patient.latent])
            flows += _with_rest(
                state,
                [(self.care.state(patient._replace(latent=to)), *move) for to, move in advances.items()],
            )
        name = ", ".join(filter(None, ("Progression", people.sites[slot.site]["name"], slot.pathway)))
        return Step(name, tuple(flows), limits=people.take_limits())

    def symptoms(self) -> Step:
        """Diagnosis from symptoms; and for a cancer found earlier, the start of its survival clock."""
        people, flows = self.people, list[Flow]()
        work_up = harms.colonoscopy(people, "Diagnostic", positive=True)
        for colon in people.colons:
            if not colon.cancer:
                continue
            moves, diagnosis = self.surfaces(*colon.cancer), harms.diagnosis(people, work_up, *colon.cancer)
            interval = diagnosis._replace(rewards=(*diagnosis.rewards, harms.event("interval_cancers")))
            died = (harms.event("cancer_deaths", "Undiagnosed"), *harms.death_at(people, colon.cancer[0]))
            for recall in people.recalls if moves else ():
                if people.position[colon] >= len(people.colons_at[recall]):
                    continue
                source, done = people.state(colon, recall), interval if recall is NEGATIVE else diagnosis
                for to, (chance, place) in moves.items():
                    if to == "dead":
                        flows.append(Flow(source, people.dead("cancer"), chance, died, place))
                    else:
                        flows += harms.undergo(
                            people, source, done, {self.care.symptomatic(*colon.cancer): chance}, place
                        )
                flows.append(Flow(source, source, None, (), place))
        for patient, state in self.care.waiting():
            moves = self.surfaces(patient.site, people.lesions[patient.latent])
            flows += _with_rest(
                state, [(self.care.state(self.care.clock_started(patient)), *move) for move in moves.values()]
            )
        return Step("Symptoms", tuple(flows), limits=people.take_limits())


def _with_rest(source: int, outcomes: list[tuple[int, Expr, Place]]) -> list[Flow]:
    flows = [Flow(source, target, chance, (), place) for target, chance, place in outcomes]
    return [*flows, Flow(source, source, None, (), flows[-1].place)] if flows else []

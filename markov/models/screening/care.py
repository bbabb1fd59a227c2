"""After diagnosis: lead time, survival, relapse and the phases of care. Also death from other causes."""

import math
from typing import NamedTuple

from markov.engine.model import Flow, Reward, State, Step
from markov.formulas.tree import ONE, ZERO, Expr, apply, name, number
from markov.models.screening import harms
from markov.models.screening.people import People
from markov.study.files.sheet import key
from markov.study.tables.frames import Row

_SETTLED = 3  # from the third year of care on, every year is alike
_PHASES = {
    "initial": "Initial care",
    "continuing": "Continuing care",
    "survivor": "Continuing care",
    "terminal_cancer": "Terminal care, cancer",
    "terminal_other": "Terminal care, other cause",
}


class Patient(NamedTuple):
    stage: str  # when found; it decides care and survival
    care_year: int = 1
    clock: int = 1  # year on the survival clock; 0 until the cancer would have caused symptoms
    latent: str = ""  # until then: the stage that it would have reached unseen
    site: int = 0  # once the clock has started, 0 unless deaths are counted by site


class Care:
    def __init__(self, people: People, correction: str) -> None:
        self.people, scope = people, people.scope
        self._rows = {key(row["stage"]): row for row in people.study.rows("Cancer care")}
        self._years = {
            stage: scope.whole(scope.cell(row, "years_at_risk"), row.place("years_at_risk"))
            for stage, row in self._rows.items()
        }
        self._intervals = {
            stage: scope.whole(
                scope.cell(row, "survivor_colonoscopy"), row.place("survivor_colonoscopy"), lowest=0
            )
            for stage, row in self._rows.items()
        }
        self._lived = {"start": 1.0, "end": 0.0}.get(correction, 0.5)  # of the year in which a person dies
        self._states: dict[Patient, int] = {}
        self._closed = False
        for at, stage in enumerate(people.cancers):
            for site in range(len(people.sites)):
                self.symptomatic(site, stage)
                for latent in people.cancers[at:]:
                    for care_year in range(1, _SETTLED + 1):
                        waiting = Patient(key(stage["name"]), care_year, 0, latent["name"], site)
                        self.state(waiting)
                        self.state(self.clock_started(waiting))

    def state(self, patient: Patient) -> int:
        if patient not in self._states:
            assert not self._closed, "nobody in a state numbered after the step of death could ever die"
            health = f"Clinical {self._rows[patient.stage]['stage']}"
            site = self.people.sites[patient.site]["name"]
            clock = f"year {patient.clock}" + f" ({site})" * self.people.keeps_site
            if not patient.clock:
                clock = f"would be preclinical {patient.latent} ({site})"
            care = f"care year {patient.care_year}{'+' * (patient.care_year == _SETTLED)}"
            self._states[patient] = self.people.other(patient, State(f"{health} | {clock} | {care}", health))
        return self._states[patient]

    def clock_started(self, patient: Patient) -> Patient:
        return Patient(patient.stage, patient.care_year, site=patient.site * self.people.keeps_site)

    def symptomatic(self, site: int, stage: Row) -> int:
        return self.state(self.clock_started(Patient(key(stage["name"]), site=site)))

    def screen_detected(self, site: int, stage: Row) -> int:
        return self.state(Patient(key(stage["name"]), 1, 0, stage["name"], site))

    def waiting(self) -> list[tuple[Patient, int]]:
        return [(patient, state) for patient, state in self._states.items() if not patient.clock]

    def year_end(self) -> Step:
        """Deaths, a year of care, and every clock moved on. Numbers the rest of the states as it goes."""
        people, scope = self.people, self.people.scope
        ratio = people.setting("mortality_hazard_ratio", math.inf)
        other = people.setting("other_cause_death")
        other = other if ratio is ONE else 1 - (1 - other) ** ratio
        flows: list[Flow] = []
        done = 0
        while done < len(self._states):
            pending = list(self._states)[done:]
            done += len(pending)
            flows += [flow for patient in pending for flow in self._year(patient, other)]
        self._closed = True
        dead, place, survives = people.dead("other causes"), scope.place("other_cause_death"), 1 - other
        for recall in people.recalls:
            first, following = people.first[recall], people.first[recall.next_year()]
            for at in range(len(people.colons_at[recall])):
                flows += [
                    Flow(first + at, following + at, survives, (), place),
                    Flow(first + at, dead, other, (), place),
                ]
        return Step("Death", tuple(flows), limits=people.take_limits())

    def _year(self, patient: Patient, other: Expr) -> list[Flow]:
        people, row, source = self.people, self._rows[patient.stage], self.state(patient)
        years, interval = self._years[patient.stage], self._intervals[patient.stage]
        cancer = relapse = ZERO
        if 1 <= patient.clock <= years:
            variables: dict[str, Expr | str] = {
                "stage": row["stage"],
                "years_since_diagnosis": number(patient.clock),
                "age_at_diagnosis": name("age") - (patient.clock - 1),
            }
            cancer, relapse = (people.chance(row, column, **variables) for column in ("death", "relapse"))
        clock = patient.clock + 1 if patient.clock else 0
        if clock > years + max(interval, 1):
            clock = years + 1  # survivors go round between colonoscopies
        following = patient._replace(care_year=min(patient.care_year + 1, _SETTLED), clock=clock)
        phase = "survivor" if patient.clock > years else "initial" if patient.care_year == 1 else "continuing"
        survives, place = (1 - cancer) * (1 - other), row.place("death")
        lives = self._care(row, {phase: ONE})
        check_up = harms.Procedure((), ZERO)
        if interval and patient.clock == years + interval:
            check_up = harms.colonoscopy(people, "Surveillance", positive=False)
        outcomes = {self.state(following): survives * (1 - relapse)}
        if relapse is not ZERO:
            outcomes[self.state(Patient(key(row["relapse_to"]), site=patient.site))] = survives * relapse
        flows = harms.undergo(
            people, source, check_up._replace(rewards=(*lives, *check_up.rewards)), outcomes, place
        )
        # Whoever would have died of both causes in one year is shared equally between them.
        if cancer is not ZERO:
            rewards = (
                *self._last_year(row, patient, phase, "terminal_cancer"),
                Reward("cancer_deaths", ONE, f"Stage {row['stage']}"),
                *harms.death_at(people, patient.site),
            )
            flows.append(Flow(source, people.dead("cancer"), cancer * (1 - other / 2), rewards, place))
        rewards = self._last_year(row, patient, phase, "terminal_other")
        return [*flows, Flow(source, people.dead("other causes"), other * (1 - cancer / 2), rewards, place)]

    def _last_year(self, row: Row, patient: Patient, phase: str, terminal: str) -> tuple[Reward, ...]:
        """Terminal care for no longer than was lived since diagnosis, less the care that it displaces."""
        length = self.people.setting("terminal_years")
        if patient.care_year == 1:
            length = apply("MIN", length, self._lived)
        if not (row[f"{terminal}_cost"] or row[f"{terminal}_qaly_loss"]):
            return self._care(row, {phase: number(self._lived)})
        before = "initial" if patient.care_year == 2 else phase
        years = {terminal: length, phase: apply("MAX", self._lived - length, 0)}
        years[before] = years.get(before, ZERO) - apply("MAX", length - self._lived, 0)
        return self._care(row, years, usual=phase)

    def _care(self, row: Row, years: dict[str, Expr], usual: str = "continuing") -> tuple[Reward, ...]:
        rewards = []
        for phase, length in years.items():
            columns = [_column(row, phase, usual, what) for what in ("cost", "qaly_loss")]
            cost, loss = (
                length * self.people.scope.cell(row, column, stage=row["stage"]) for column in columns
            )
            category = _PHASES[phase]
            rewards += harms.priced(
                self.people, category, cost, loss, (row.place(columns[0]), row.place(columns[1])), "middle"
            )
        return tuple(reward for reward in rewards if reward.amount is not ZERO)


def _column(row: Row, phase: str, usual: str, what: str) -> str:
    """The cell for a phase. An empty terminal one means the usual care; an empty survivor one, continuing."""
    if phase.startswith("terminal") and not row[f"{phase}_{what}"]:
        phase = usual
    if phase == "survivor" and not row[f"{phase}_{what}"]:
        phase = "continuing"
    return f"{phase}_{what}"

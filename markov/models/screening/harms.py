"""What a procedure costs, in money, QALYs, complications and lives."""

from functools import reduce
from typing import NamedTuple

from markov.engine.model import Flow, Reward
from markov.errors import Place
from markov.formulas.tree import ONE, ZERO, Expr, product
from markov.models.screening.people import People
from markov.study.files.sheet import key
from markov.study.tables.frames import Row


class Procedure(NamedTuple):
    rewards: tuple[Reward, ...]
    death: Expr


def event(outcome: str, category: str = "", amount: Expr = ONE) -> Reward:
    return Reward(outcome, amount, category, "start")


def priced(
    people: People, category: str, cost: Expr, loss: Expr, places: tuple[Place, Place], when: str = "start"
) -> list[Reward]:
    """A cost and a loss of QALYs."""
    return [
        Reward("cost", cost, category, when, places[0]),
        Reward("qalys", -(loss * people.setting("age_weight")), category, when, places[1]),
    ]


def procedure(people: People, rewards: list[Reward], exposure: dict[str, Expr]) -> Procedure:
    """Adds the complications. `exposure` says how often each thing that they follow happens."""
    spared = []
    for row in people.study.rows("Complications"):
        if row["after"] in exposure:
            count = exposure[row["after"]] * people.chance(row, "probability")
            cost, loss = (count * people.scope.cell(row, column) for column in ("cost", "qaly_loss"))
            rewards.append(event("complications", row["name"], count))
            rewards += priced(
                people, "Complications", cost, loss, (row.place("cost"), row.place("qaly_loss"))
            )
            spared.append(1 - exposure[row["after"]] * people.chance(row, "death"))
    death = 1 - product(spared)
    rewards.append(event("cancer_deaths", "Complications", death))
    return Procedure(tuple(reward for reward in rewards if reward.amount is not ZERO), death)


def colonoscopy(people: People, kind: str, *, positive: bool) -> Procedure:
    """`kind` is Screening, Follow-up, Surveillance or Diagnostic. A positive one finds a lesion."""
    scope, row = people.scope, people.colonoscopy
    removal = ONE if positive else 1 - people.chance(row, "specificity")
    repeats = ZERO if kind == "Diagnostic" else people.setting("colonoscopy_repeats")
    price = {"Screening": "", "Surveillance": "cost_surveillance_colonoscopy"}.get(
        kind, "cost_follow_up_colonoscopy"
    )
    plain = scope.values.get(price, scope.cell(row, "cost"))
    place = scope.place(price) if price in scope else row.place("cost")
    cost = (1 + repeats - removal) * plain + removal * scope.values.get(
        "cost_colonoscopy_with_removal", plain
    )
    losses = {result: scope.cell(row, f"qaly_loss_{result}") for result in ("negative", "positive")}
    loss = losses["positive" if positive else "negative"] + repeats * losses["negative"]
    category = f"{kind} colonoscopy"
    rewards = priced(
        people,
        category,
        plain if kind == "Diagnostic" else cost,
        loss,
        (place, row.place("qaly_loss_positive")),
    )
    rewards += [
        event(outcome, category, 1 + repeats) for outcome in ("colonoscopies", f"{key(kind)}_colonoscopies")
    ]
    exposure = {
        "polypectomy": removal,
        "positive colonoscopy": ONE if positive else ZERO,
        row["name"]: 1 + repeats,
    }
    return procedure(people, rewards, exposure)


def diagnosis(people: People, done: Procedure, site: int, stage: Row) -> Procedure:
    """The same procedure, when it finds this cancer."""
    counted = [event("cancer_cases", f"Stage {stage['name']}")]
    counted += [event(f"cases_{key(row['name'])}") for row in (stage, people.sites[site])]
    return done._replace(rewards=(*done.rewards, *counted))


def death_at(people: People, site: int) -> tuple[Reward, ...]:
    return (event(f"deaths_{key(people.sites[site]['name'])}"),) if people.keeps_site else ()


def undergo(
    people: People, source: int, done: Procedure, outcomes: dict[int, Expr], place: Place
) -> list[Flow]:
    """The flows of a procedure with these outcomes, less those who die of it."""
    if done.death is not ZERO:
        died, spared = people.times(reduce(people.plus, outcomes.values(), ZERO), done.death), 1 - done.death
        outcomes = {target: people.times(chance, spared) for target, chance in outcomes.items()}
        outcomes[people.dead("a complication")] = died
    return [
        Flow(source, target, chance, done.rewards, place)
        for target, chance in outcomes.items()
        if chance is not ZERO
    ]

"""Builds a Model from the States, Transitions, Outcomes and Rewards of a general study."""

import math
from collections import defaultdict
from collections.abc import Sequence

from markov.engine.model import OUTSIDE, Flow, Model, Outcome, Reward, State, Step, Strategy
from markov.engine.timeline import Timeline
from markov.engine.tunnels import TIME_IN_STATE, with_tunnels
from markov.errors import InputError
from markov.formulas.grids import choose
from markov.formulas.tree import ONE, Expr, name, product, rewritten, substitute, text, walk
from markov.models.general.resolution import Tables, check, step_of, steps_in_order
from markov.study.files.sheet import key
from markov.study.scope import Scope
from markov.study.strategies import Choice, bound_overrides
from markov.study.study import Study
from markov.study.tables.cells import REST, Reader
from markov.study.tables.frames import Row


def build(study: Study, free: frozenset[str], choices: Sequence[Choice]) -> Model:
    reader = Reader(study.lookups)
    tables = check(study, reader)
    if reader.problems:
        raise InputError(reader.problems)
    scope, overrides = bound_overrides(choices, study.inputs, free)
    timeline = scope.timeline()
    built: dict[tuple[Row, ...], tuple[Step, Step, tuple[Step, ...]]] = {}
    strategies = []
    for choice, values in zip(choices, overrides, strict=True):
        moves, rewards = tables.transitions_of(choice.name), tables.rewards_of(choice.name)
        if (*moves, *rewards) not in built:
            built[(*moves, *rewards)] = _steps(study, scope, tables, moves, rewards)
        values = {"strategy": text(choice.name)} | {
            name: over_the_cycle(value, timeline) for name, value in values.items()
        }
        start, count, steps = built[(*moves, *rewards)]
        strategies.append(Strategy(choice.name, start, count, (steps,) * timeline.cycles, values))
    states = tuple(State(row["name"], row["name"], bool(row["dead"])) for row in study.rows("States"))
    outcomes = tuple(Outcome(key(row["name"]), scope.cell(row, "discount")) for row in study.rows("Outcomes"))
    return with_tunnels(Model(states, outcomes, timeline, tuple(strategies)))


def _steps(
    study: Study, scope: Scope, tables: Tables, moves: list[Row], rewards: list[Row]
) -> tuple[Step, Step, tuple[Step, ...]]:
    names, timeline = list(tables.states), scope.timeline()
    earned: defaultdict[object, list[Row]] = defaultdict(list)  # by state, or by move
    for row in rewards:
        for where in (*tables.on_states.get(row, ()), *tables.on_moves.get(row, ())):
            earned[where].append(row)

    def reward(row: Row, category: str, when: str) -> Reward:
        amount = scope.cell(row, "amount", **({TIME_IN_STATE: 1} if when == "outset" else {}))
        return Reward(key(row["outcome"]), amount, row["category"] or category, when, row.place("amount"))

    def flow(source: int, target: int, row: Row, column: str) -> Flow:
        outset = source == OUTSIDE
        label = "At the outset" if outset else f"{names[source]} → {names[target]}"
        paid = [
            reward(entry, label, "outset" if outset else entry["when"] or "end")
            for entry in earned[source, target]
        ]
        chance = None if row[column] is REST else over_the_cycle(scope.cell(row, column), timeline)
        return Flow(source, target, chance, tuple(paid), row.place(column))

    start = [
        flow(OUTSIDE, at, row, "initial") for at, row in enumerate(study.rows("States")) if row["initial"]
    ]
    count = [
        Flow(at, at, ONE, tuple(reward(row, state, "end") for row in earned[at]))
        for at, state in enumerate(names)
        if earned[at]
    ]
    steps = []
    for step, label in steps_in_order(study).items():
        rows = [row for row in moves if step_of(row) == step]
        flows = [
            flow(tables.states[row["from"]], tables.states[row["to"]], row, "probability") for row in rows
        ]
        steps.append(Step(label, tuple(flows)))
    return Step("Start", tuple(start)), Step("Rewards", tuple(count), "count"), tuple(steps)


def over_the_cycle(formula: Expr, timeline: Timeline) -> Expr:
    """In a cycle of several years, a life table read at `age` gives the mean hazard of those years.

    A formula that reads the table at other ages too has seen to that itself.
    """
    length = timeline.cycle_length
    calls = (
        [node for node in walk([formula]) if node.op == "lookup" and node.value.ages is not None]
        if length > 1
        else []
    )
    shifted = {call.value for call in calls if call.arguments[call.value.ages] is not name("age")}
    means = {}
    for call in (call for call in calls if call.value not in shifted):
        call = choose(call, call.value.live) if call.value.live else call
        years = [
            (substitute(call, age=name("age") + year), min(1, length - year))
            for year in range(math.ceil(length))
        ]
        means[call] = 1 - product((1 - chance) ** share for chance, share in years) ** (1 / length)
    return rewritten(formula, means) if means else formula

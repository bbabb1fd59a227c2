"""Builds a Model from the States, Transitions, Outcomes and Rewards of a general study."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from markov.engine.model import OUTSIDE, Flow, Model, Outcome, Reward, State, Step, Strategy
from markov.engine.tunnels import TIME_IN_STATE, with_tunnels
from markov.errors import InputError
from markov.formulas.tree import ONE, Expr, text
from markov.study.files.sheet import key
from markov.study.scope import Scope
from markov.study.strategies import Choice, bound_overrides
from markov.study.study import Study
from markov.study.tables.cells import REST, Reader, read_choice, split
from markov.study.tables.frames import Row

# What results call their own variables and dimensions.
_RESERVED = re.compile(
    "(by|one_way|two_way|switch|scenario|subgroup|category|running|incremental|evpi|parameter)(_.*)?|"
    "strategy|outcome|status|icer|net_benefit|compared_with|equivalent_to|below_frontier|class|efficient_in_all|"
    "age|state|dead|measure|trace|value|range|end|down|across|lower|upper|monte_carlo_error|distribution|"
    "draw|draws_so_far|(burden|benefit)_draws|threshold|chance_best|expected_loss|best_on_average|evppi|information|"
)


@dataclass(frozen=True)
class _Tables:
    """The rows of Transitions and Rewards, with the names in them resolved."""

    states: dict[str, int]
    strategies: dict[Row, set[str]]  # empty for all
    on_states: dict[Row, list[int]]
    on_moves: dict[Row, set[tuple[int, int]]]


def check(study: Study, reader: Reader) -> _Tables:
    rows = [row for row in study.rows("States") if row["name"]]
    states = {row["name"]: at for at, row in enumerate(rows)}
    known = [row["name"] for row in study.rows("Strategies") if row["name"]]
    strategies = {
        row: set(_names(row, "strategy", known, reader))
        for row in (*study.rows("Transitions"), *study.rows("Rewards"))
    }
    for row in study.rows("Strategies"):
        if row.given("schedule"):
            reader.report(row.place("schedule"), "Only a screening study has schedules.", "Clear the cell.")
    for row in study.rows("Outcomes"):
        if row["name"] and _RESERVED.fullmatch(key(row["name"])):
            cause = f"Results use the name '{row['name']}' themselves."
            reader.report(row.place("name"), cause, "Choose another.")
    rests = [row for row in rows if row["initial"] is REST]
    if len(rests) > 1 or not any(row.given("initial") for row in rows):
        place = (rests[1:] or rows)[0].place("initial")
        reader.report(place, "The starting shares must add up to 1.", "Give them; only one may be 'rest'.")
    _check_transitions(study.rows("Transitions"), strategies, known, reader)
    moves = {
        (states[row["from"]], states[row["to"]])
        for row in study.rows("Transitions")
        if row["from"] and row["to"]
    }
    tables = _Tables(states, strategies, {}, {})
    for row in study.rows("Rewards"):
        if row.given("state") == (row.given("from") or row.given("to")):
            cause = "A reward is on a state or on a move."
            reader.report(row.place("state"), cause, "Give state, or from and to.")
        elif row.given("state"):
            named = _names(row, "state", [*states, "alive"], reader)
            alive = [at for at, state in enumerate(rows) if not state["dead"]]
            tables.on_states[row] = sorted(
                {at for name in named for at in ([states[name]] if name in states else alive)}
            )
            if row["when"]:
                reader.report(row.place("when"), "Only a reward on a move has a 'when'.", "Clear the cell.")
        else:
            tables.on_moves[row] = _moves(row, states, moves, reader)
            stays = [name for name, at in states.items() if (at, at) in tables.on_moves[row]]
            steps = {
                key(move["step"] or "")
                for move in study.rows("Transitions")
                if {move["from"], move["to"]} & {*stays}
            }
            if len(steps) > 1:
                cause = f"People enter or leave {stays[0]} in several steps, so staying is no one move."
                reader.report(row.place("to"), cause, "Put the reward on the state.")
    return tables


def _names(row: Row, column: str, known: list[str], reader: Reader) -> list[str]:
    if not row[column]:
        return []
    whole = row[column].casefold() in [name.casefold() for name in known]
    names_read = [
        reader.attempt(row.place(column), read_choice, name, known)
        for name in ([row[column]] if whole else split(row[column]))
    ]
    return [name for name in names_read if name]


def _moves(
    row: Row, states: dict[str, int], moves: set[tuple[int, int]], reader: Reader
) -> set[tuple[int, int]]:
    before = len(reader.problems)
    sources = _names(row, "from", [*states, "any", "start"], reader) or ["any"]
    targets = _names(row, "to", [*states, "any"], reader) or ["any"]
    index = {"any": None, "start": OUTSIDE} | states
    possible = moves | {(OUTSIDE, at) for at in states.values()}
    matching = {
        move
        for source in (index[name] for name in sources)
        for target in (index[name] for name in targets)
        for move in possible
        if source in (None, move[0]) and target in (None, move[1])
        if (move[0] != move[1] or None not in (source, target)) and (move[0] != OUTSIDE or source == OUTSIDE)
    }
    if not matching and len(reader.problems) == before:
        cause = "No row of Transitions makes this move."
        reader.report(row.place("to"), cause, "Add it, or correct the states.")
    return matching


def _check_transitions(
    rows: list[Row], strategies: dict[Row, set[str]], known: list[str], reader: Reader
) -> None:
    seen: dict[tuple[object, ...], Row] = {}
    for row in rows:
        for strategy in strategies[row] or [""] if row["from"] and row["to"] else ():
            first = seen.setdefault((key(row["step"] or ""), row["from"], row["to"], strategy), row)
            if first is not row:
                cause = f"This move is given twice, here and at {first.place('to')}."
                reader.report(row.place("to"), cause, "Delete one, or add the two in one formula.")
    for strategy in known:
        rests: dict[tuple[str, str], Row] = {}
        for row in _transitions_of(strategy, rows, strategies):
            if row["probability"] is REST and row["from"]:
                first = rests.setdefault((key(row["step"] or ""), row["from"]), row)
                if first is not row:
                    cause = f"{row['from']} has a 'rest' already, at {first.place('probability')}."
                    reader.report(row.place("probability"), cause, "Give one of them a probability.")


def _transitions_of(strategy: str, rows: list[Row], strategies: dict[Row, set[str]]) -> list[Row]:
    """A row that names the strategy takes the place of one for the same move that names none."""
    named_rows = [row for row in rows if strategy in strategies[row]]
    moves = {(key(row["step"] or ""), row["from"], row["to"]): row for row in rows if not strategies[row]}
    return list(
        (moves | {(key(row["step"] or ""), row["from"], row["to"]): row for row in named_rows}).values()
    )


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
        moves = _transitions_of(choice.name, study.rows("Transitions"), tables.strategies)
        rewards = [
            row for row in study.rows("Rewards") if choice.name in (tables.strategies[row] or [choice.name])
        ]
        if (*moves, *rewards) not in built:
            built[(*moves, *rewards)] = _steps(study, scope, tables, moves, rewards)
        values = {"strategy": text(choice.name), **values}
        start, count, steps = built[(*moves, *rewards)]
        strategies.append(Strategy(choice.name, start, count, (steps,) * timeline.cycles, values))
    states = tuple(State(row["name"], row["name"], bool(row["dead"])) for row in study.rows("States"))
    outcomes = tuple(Outcome(key(row["name"]), scope.cell(row, "discount")) for row in study.rows("Outcomes"))
    return with_tunnels(Model(states, outcomes, timeline, tuple(strategies)))


def _steps(
    study: Study, scope: Scope, tables: _Tables, moves: list[Row], rewards: list[Row]
) -> tuple[Step, Step, tuple[Step, ...]]:
    names = list(tables.states)

    def reward(row: Row, category: str, when: str) -> Reward:
        return Reward(
            key(row["outcome"]),
            scope.cell(row, "amount", **({TIME_IN_STATE: 1} if when == "outset" else {})),
            row["category"] or category,
            when,
            row.place("amount"),
        )

    def probability(row: Row, column: str) -> Expr | None:
        return None if row[column] is REST else scope.cell(row, column)

    def flow(source: int, target: int, row: Row, column: str) -> Flow:
        label = "At the outset" if source == OUTSIDE else f"{names[source]} → {names[target]}"
        earned = tuple(
            reward(entry, label, "outset" if source == OUTSIDE else entry["when"] or "end")
            for entry in rewards
            if (source, target) in tables.on_moves.get(entry, ())
        )
        return Flow(source, target, probability(row, column), earned, row.place(column))

    start = [
        flow(OUTSIDE, at, row, "initial") for at, row in enumerate(study.rows("States")) if row["initial"]
    ]
    count = []
    for at, state in enumerate(names):
        if earned := [reward(row, state, "end") for row in rewards if at in tables.on_states.get(row, ())]:
            count.append(Flow(at, at, ONE, tuple(earned)))
    order = {key(row["step"] or ""): row["step"] or "Transitions" for row in study.rows("Transitions")}
    moves = sorted(moves, key=lambda row: list(order).index(key(row["step"] or "")))
    steps = []
    for step, label in order.items():
        flows = [
            flow(tables.states[row["from"]], tables.states[row["to"]], row, "probability")
            for row in moves
            if key(row["step"] or "") == step
        ]
        steps.append(Step(label, tuple(flows)))
    return Step("Start", tuple(start)), Step("Rewards", tuple(count), "count"), tuple(steps)

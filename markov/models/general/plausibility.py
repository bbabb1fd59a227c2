"""Doubts about who can go where, and about the size of utilities, under each strategy."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov.arrays import Floats
from markov.errors import Place, Problem
from markov.formulas.tree import ZERO
from markov.models.general.resolution import Tables
from markov.study.doubts import origin_of, over_time
from markov.study.files.sheet import key
from markov.study.strategies import inputs_under
from markov.study.study import Study
from markov.study.tables.frames import Row

_LARGE_LOSS = 2  # QALYs, for one event that is survived


def starting_states(study: Study, tables: Tables) -> set[str]:
    led_to = {row["to"].casefold() for row in study.rows("Tree")}
    return {
        row["name"]
        for row in study.rows("States")
        if study.scope.cell(row, "initial") is not ZERO
        or row["name"].casefold() in led_to
        or row in tables.chain[:1]
    }


def paths_that_stop(study: Study, tables: Tables) -> Iterator[Problem]:
    states = {row["name"]: row for row in study.rows("States")}
    dead = {name for name, row in states.items() if row["dead"]}
    starting = starting_states(study, tables)
    distinct = {
        tuple(tables.transitions_of(choice.name)): choice.name for choice in reversed(study.strategies)
    }
    graphs = {strategy: [(row["from"], row["to"]) for row in rows] for rows, strategy in distinct.items()}
    leave = {strategy: {a for a, b in moves if a != b} for strategy, moves in graphs.items()}
    die = {strategy: _reached(dead, [(b, a) for a, b in moves]) for strategy, moves in graphs.items()}
    first_row = {row["from"]: row for row in reversed(study.rows("Transitions"))}
    for what, able in (("leaves", leave), ("dies from", die)):
        somewhere = set().union(*able.values())
        for strategy, moves in graphs.items():
            given = {source for source, _ in moves} if able is leave else leave[strategy] ^ states.keys()
            for state in sorted(_reached(starting, moves) & somewhere - able[strategy] - given - dead):
                cause = f"Under '{strategy}' nobody {what} {state}, though they do under another strategy."
                remedy = f"Add its rows for '{strategy}', or clear their strategy so that they serve all."
                yield Problem(first_row[state].place("strategy"), cause, remedy)
    for row in study.rows("Transitions"):
        if row["from"] in dead and row["to"] not in dead and study.scope.cell(row, "probability") is not ZERO:
            yield Problem(
                row.place("to"), f"The dead move to {row['to']}.", "Delete the row, or correct States."
            )
    yield from _counted_before_the_tree(study, tables, starting - dead)


def _reached(start: set[str], moves: list[tuple[str, str]]) -> set[str]:
    onward: dict[str, list[str]] = {}
    for source, target in moves:
        onward.setdefault(source, []).append(target)
    reached, waiting = set(start), list(start)
    while waiting:
        fresh = set(onward.get(waiting.pop(), ())) - reached
        reached |= fresh
        waiting += fresh
    return reached


def _counted_before_the_tree(study: Study, tables: Tables, starting: set[str]) -> Iterator[Problem]:
    """A state that everyone leaves at once is a chance node, and nobody spends half a cycle in it."""
    line, rows = study.scope.timeline(), study.rows("Transitions")
    if line.correction == "end" or line.cycle_weights is not None:
        return
    left = {row["from"] for row in rows} - {row["to"] for row in rows}
    earning = {at for states in tables.on_states.values() for at in states}
    nodes = [
        state for state in sorted(starting & left) if line.cycles == 1 or tables.states[state] not in earning
    ]
    if nodes and earning:
        given = study.inputs["correction"]
        place = (
            given.place if given.row else next(row for row in rows if row["from"] == nodes[0]).place("from")
        )
        share = "all" if line.correction == "start" else "part"
        cause = (
            f"Everyone leaves {nodes[0]} at once, yet the correction counts {share} of the first cycle there."
        )
        yield Problem(
            place, cause, "If it is a chance node, move it to Tree, or set correction to end in Settings."
        )


def implausible_qalys(study: Study, tables: Tables) -> Iterator[Problem]:
    names, rows = list(tables.states), study.rows("States")
    rewards = {row for row in study.rows("Rewards") if re.match("qaly|quality", key(row["outcome"]))}
    length, told = study.scope.number("cycle_length"), set[Place]()
    moves = {(row["from"], row["to"]) for row in study.rows("Transitions")}
    moves |= {(row["name"], row[end]) for row in tables.chain for end in ("name", "then")}
    entered = {target for source, target in moves if source != target}
    lasting = {state for state in entered if (state, state) in moves} | (
        entered - {source for source, _ in moves}
    )
    for choice in study.strategies if rewards else ():
        chosen = replace(study, inputs=inputs_under(choice, study.inputs)) if choice.overrides else study
        utilities: dict[tuple[str, int], list[tuple[Row, Floats]]] = {}
        doubts = []
        for row in (row for row in tables.rewards_of(choice.name) if row in rewards):
            values = over_time(study, chosen.scope.cell(row, "amount", strategy=choice.name, time_in_state=1))
            for state in tables.on_states.get(row, ()):
                utilities.setdefault((row["outcome"], state), []).append((row, values))
            survived = any(not rows[target]["dead"] for _, target in tables.on_moves.get(row, ()))
            if survived and values.min() < -_LARGE_LOSS:
                doubts.append(
                    (
                        row,
                        f"One event loses {-values.min():.4g} QALYs.",
                        "Give it in years: 12 days is 12/365.",
                    )
                )
        totals = {where: np.asarray(sum(values for _, values in parts)) for where, parts in utilities.items()}
        for (outcome, state), parts in utilities.items():
            row, total = max(parts, key=lambda part: np.abs(part[1]).max())[0], totals[outcome, state]
            if rows[state]["dead"] and np.any(total > 0):
                doubts.append((row, f"The dead earn QALYs in {names[state]}.", "Name only living states."))
            elif np.any(np.abs(total) > 1 + 1e-9):
                cause = f"A year in {names[state]} is worth {total[np.nanargmax(np.abs(total))]:.4g} QALYs."
                doubts.append(
                    (row, cause, "A state's rows add up, and a utility lies from -1 to 1: 75% is 0.75.")
                )
        if (
            totals
            and length <= 1 / 4
            and 0 < np.max([total.max() for total in totals.values()]) <= length * (1 + 1e-9)
        ):
            cause = "No state is worth more than a cycle's length in QALYs a year."
            doubts.append((row, cause, "Amounts on states are for a year: do not scale them to the cycle."))
        for row, cause, remedy in doubts:
            if (place := origin_of(chosen, row["amount"], row.place("amount"))) not in told:
                told.add(place)
                yield Problem(place, cause, remedy)
        valued = {state for _, state in utilities}
        for at, entry in enumerate(rows) if valued else ():
            if (
                at not in valued
                and not entry["dead"]
                and entry["name"] in lasting
                and entry.place("name") not in told
            ):
                told.add(entry.place("name"))
                cause = f"Under '{choice.name}', people live in {entry['name']} and earn no QALYs."
                yield Problem(
                    entry.place("name"),
                    cause,
                    "Give it a row in Rewards, of 0 if that is meant; or mark it dead.",
                )

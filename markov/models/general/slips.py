"""What a general study may say, but seldom means."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from markov.engine.tunnels import TIME_IN_STATE
from markov.errors import Problem, suggest
from markov.formulas.curves import hazard_in
from markov.formulas.tree import ZERO, Expr, name, substitute, walk
from markov.models.general.plausibility import implausible_qalys, paths_that_stop, starting_states
from markov.models.general.resolution import Tables, check, step_numbers, step_of, steps_in_order
from markov.models.general.tree import source_of
from markov.study.files.sheet import key
from markov.study.inputs import Input
from markov.study.scope import Scope
from markov.study.study import Study
from markov.study.tables.cells import Reader, split
from markov.study.tables.frames import Row


def general_warnings(study: Study) -> Iterator[Problem]:
    scope = study.scope
    tables = check(study, Reader(study.lookups))
    yield from _yearly_figures(study)
    yield from _order_of_steps(study)
    yield from _rewards_twice(study, tables)
    yield from _curves_and_tree(study, tables)
    yield from paths_that_stop(study, tables)
    yield from implausible_qalys(study, tables)
    for table, column in (("Transitions", "probability"), ("Rewards", "amount")):
        for row in study.rows(table):
            tests = (set(node.arguments) for node in walk([scope.cell(row, column)]) if node.op == "=")
            if {name(TIME_IN_STATE), ZERO} in tests:
                yield Problem(row.place(column), "time_in_state is never 0.", "It is 1 in the first cycle.")
    starting = set(map(str.casefold, starting_states(study, tables)))
    if study.inputs[
        "correction"
    ].row:  # where others arrive later, a correction that was chosen is a convention
        starting -= {row["to"].casefold() for row in study.rows("Transitions") if row["to"] != row["from"]}
    for row in study.rows("Rewards") if scope.timeline().correction != "start" else ():
        states = {state.casefold() for state in split(row["state"] or "")}
        amount = scope.cell(row, "amount")
        differs = substitute(amount, time_in_state=1) is not substitute(amount, time_in_state=2)
        if differs and (states & starting or ("alive" in states and starting)):
            yield Problem(
                row.place("amount"),
                "Those who start in this state have a time_in_state of 2 by the end of the first cycle, so "
                "the correction counts only part of their first amount, or none of it.",
                "Use cycle for them, or a reward from 'start', or set correction to start.",
            )


def _yearly_figures(study: Study) -> Iterator[Problem]:
    """In a cycle that is not a year: figures for a year that reach a probability as they are."""
    length = study.scope.number("cycle_length")
    if length == 1:
        return
    yearly = {name: given for name, given in study.inputs.items() if _is_yearly(given)}
    scope, named = Scope(study.inputs, ["cycle_length", *yearly]), set[str]()

    def scales(node: Expr) -> bool:
        factor = node.value if node.op == "number" else 0
        by_number = any(abs(factor - scale) < 0.01 * scale for scale in (length, 1 / length))
        return by_number or not node.names.isdisjoint(("cycle_length", "time"))

    for row in study.rows("Transitions"):
        formula, unscaled = scope.cell(row, "probability"), dict[Expr, str]()
        calls = [node for node in walk([formula]) if node.op == "lookup"]
        for node in walk([formula]):
            once = (
                node.op == "lookup"
                and len({call.arguments for call in calls if call.value is node.value}) == 1
            )
            if node.op == "name" and node.value in yearly:
                unscaled[node] = yearly[node.value].name
            elif node.op == "lookup" and node.value.ages is not None:
                unscaled[node] = node.value.name if once or length < 1 else ""
            elif node.op not in ("*", "/", "^", "POWER") or not any(map(scales, node.arguments)):
                unscaled[node] = max((unscaled.get(argument, "") for argument in node.arguments), default="")
            if (
                once
                and length > 1
                and node.value.ages is None
                and not node.value.in_formula
                and _changes_within(node, length)
            ):
                cause = f"{node.value.name} changes with age within a cycle, and is read only at its start."
                remedy = (
                    "If it holds risks of death, make its kind 'life table' in Lookups; or read it mid-cycle."
                )
                yield Problem(row.place("probability"), cause, remedy)
        if (source := unscaled.get(formula)) and source not in named:
            named.add(source)
            cause = f"{source} gives yearly figures, and a cycle is {length:.3g} years."
            remedy = "Write RATE_TO_PROB(rate, cycle_length), or RESCALE_PROB(probability, cycle_length)."
            yield Problem(
                row.place("probability"), cause, f"{remedy} If it is for a cycle, say so in its unit."
            )


def _is_yearly(given: Input) -> bool:
    if given.setting or not given.formula or given.formula.op != "number" or not given["value"]:
        return False
    unit, said = given.text("unit").casefold(), f"{given.name} {given.text('unit')} {given.description}"
    if re.search("month|week|daily|day|quarter|cycle", said, re.I) or re.search(
        "ratio|factor|^years?$", unit
    ):
        return False
    is_rate = unit == "rate" or (not unit and re.match("(r|rate)_", given.name, re.I))
    return bool(is_rate or re.search(r"yearly|annual|(per|a|each)[ _]year|/ ?y(ea)?r", said, re.I))


def _changes_within(call: Expr, length: float) -> bool:
    axes = [
        axis
        for axis, argument in zip(call.value.keys, call.arguments, strict=True)
        if argument is name("age")
    ]
    return any(len(axis.starts) > 1 and np.median(np.diff(axis.starts)) < length for axis in axes)


def _curves_and_tree(study: Study, tables: Tables) -> Iterator[Problem]:
    for choice in study.strategies if study.rows("Curves") else ():
        rivals: dict[tuple[str, str], list[Row]] = {}
        for row in tables.transitions_of(choice.name):
            if any(node.op == "chance" for node in walk([study.scope.cell(row, "probability")])):
                rivals.setdefault((step_of(row), row["from"]), []).append(row)
        for row in (row for rows in rivals.values() if len(rows) > 1 for row in rows):
            if not hazard_in(row["probability"]):
                cause = (
                    f"Several curves lead out of {row['from']}, and this one does not compete with "
                    "the others."
                )
                yield Problem(
                    row.place("probability"),
                    cause,
                    "Write CHANCE(curve) alone here, with any ratio in Curves.",
                )
    later = {tables.states[row["name"]]: row["name"] for row in tables.chain[1:]}
    for row, states in tables.on_states.items():
        if later.keys() & set(states) and TIME_IN_STATE in study.scope.cell(row, "amount").names:
            cause = "Partitioned survival does not say how long people have been in a later state."
            yield Problem(
                row.place("amount"), cause, "Use the model's time, or Transitions in place of the curves."
            )
    known = {*(source_of(row).casefold() for row in study.rows("Tree")), *map(str.casefold, tables.states)}
    for row in (row for row in study.rows("Tree") if tables.states and row["to"].casefold() not in known):
        cause = f"{row['to']} is no state, so those who get there earn nothing more."
        yield Problem(row.place("to"), cause, suggest(row["to"], tables.states))


def _order_of_steps(study: Study) -> Iterator[Problem]:
    steps, rows = steps_in_order(study), study.rows("Transitions")
    if len(steps) < 2 or study.listed("steps") or step_numbers(steps.values()):
        return
    # Format 1 had only the order of the rows, so there it takes a sign that they have been sorted.
    runs = [step for step, _ in itertools.groupby(map(step_of, rows))]
    if (
        study.scope.number("format_version") > 1
        or len(runs) > len(steps)
        or runs == sorted(runs, reverse=True)
    ):
        cause = (
            f"The steps are taken as they appear ({'; '.join(steps.values())}), so sorting changes "
            "the result."
        )
        yield Problem(rows[0].place("step"), cause, "List them in their right order in the setting steps.")


def _rewards_twice(study: Study, tables: Tables) -> Iterator[Problem]:
    seen: dict[object, list[Row]] = {}
    for row in study.rows("Rewards"):
        for where in (*tables.on_states.get(row, ()), *tables.on_moves.get(row, ())):
            earlier = seen.setdefault((row["outcome"], where, row["amount"], key(row["category"] or "")), [])
            whose = tables.strategies[row]
            twin = next((other for other in earlier if not whose or not tables.strategies[other]), None)
            twin = twin or next((other for other in earlier if whose & tables.strategies[other]), None)
            earlier.append(row)
            if twin:
                cause = (
                    f"This {row['outcome']} of {row.text('amount')[:40]} is also at "
                    f"{twin.place('amount')}, and both count."
                )
                yield Problem(row.place("amount"), cause, "Delete one, or give them different categories.")
                break

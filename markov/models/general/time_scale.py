"""Doubts about time: figures that are scaled to the cycle never or twice, or read by the wrong clock."""

import re
from collections.abc import Iterator

import numpy as np

from markov.arrays import Floats
from markov.engine.tunnels import TIME_IN_STATE
from markov.errors import Problem
from markov.formulas.tree import Expr, evaluate, name, walk
from markov.study.inputs import Input
from markov.study.scope import Scope
from markov.study.study import Study
from markov.study.tables.cells import split

_OLDEST = 150
_SHORTER = re.compile("month|week|daily|day|quarter|cycle", re.I)


def time_scale_doubts(study: Study) -> Iterator[Problem]:
    yield from _yearly_figures(study)
    yield from _scaled_twice(study)
    yield from _scaled_in_part(study)
    line = study.scope.timeline()
    if line.cycle_length > 1 and line.ages[-1] > _OLDEST:
        cause = f"Cycles of {line.cycle_length:g} years take the cohort to age {line.ages[-1]:,.0f}."
        remedy = "Give it in years, with a month as 1/12; or shorten the horizon."
        yield Problem(study.scope.place("cycle_length"), cause, remedy)
    start, clocks = study.scope.number("start_age"), (name("time"), name("cycle"))
    cells = [(row, "probability") for row in study.rows("Transitions")]
    cells += [(row, column) for row in study.rows("Curves") for column in ("background", "floor")]
    for row, column in cells if start > 1 else ():
        for call in (node for node in walk([study.scope.cell(row, column)]) if node.op == "lookup"):
            if call.value.ages is not None and (clock := call.arguments[call.value.ages]) in clocks:
                cause = (
                    f"{call.value.name} goes by age, and is read at {clock.value}: as if all began at birth."
                )
                yield Problem(row.place(column), cause, f"Write age in place of {clock.value}.")


def _scaled_twice(study: Study) -> Iterator[Problem]:
    """Two half cycles should hold the risk of a whole one. If they hold half of it, it is scaled twice."""
    line = study.scope.timeline()
    if line.cycle_length == 1:
        return
    scope, cycles = Scope(study.inputs, ["cycle_length"]), np.unique(np.linspace(1, line.cycles, 6).round())

    def hazard(formula: Expr, cycle: Floats, length: float) -> Floats:
        time = (cycle - 1) * length
        clock = {"cycle": cycle, TIME_IN_STATE: cycle, "time": time, "age": line.start_age + time}
        return np.asarray(-np.log1p(-evaluate(formula, {**clock, "cycle_length": length})) + 0 * cycle)

    for row in study.rows("Transitions"):
        whose = split(row["strategy"] or "") or [study.strategies[0].name]
        formula = scope.cell(row, "probability", strategy=whose[0])
        if "cycle_length" in formula.names:
            with np.errstate(all="ignore"):
                halves = sum(hazard(formula, 2 * cycles - back, line.cycle_length / 2) for back in (0, 1))
                ratios = halves / hazard(formula, cycles, line.cycle_length)
            if np.isfinite(ratios).any() and abs(np.median(ratios[np.isfinite(ratios)]) - 0.5) < 0.02:
                remedy = "Use cycle_length once. A curve's CHANCE and HAZARD are for one cycle already."
                yield Problem(row.place("probability"), "This is scaled to the cycle twice.", remedy)
    for row, column in ((row, column) for row in study.rows("Curves") for column in ("background", "floor")):
        formula = scope.cell(row, column, strategy=study.strategies[0].name)
        if "cycle_length" in formula.names and any(
            node.op in ("*", "^") and name("cycle_length") in node.arguments and "cycle" not in node.names
            for node in walk([formula])
        ):
            cause = "This is scaled to the cycle, which the curve does again."
            yield Problem(row.place(column), cause, "Give the probability for a year.")


def _scaled_in_part(study: Study) -> Iterator[Problem]:
    """One probability is rescaled to the cycle, and another of a state in which people stay is not."""
    if study.scope.number("cycle_length") == 1:
        return
    plain = {name for name, given in study.inputs.items() if _is_plain(given)}
    scope, rows = Scope(study.inputs, ["cycle_length", *plain]), study.rows("Transitions")
    rescaling = {*plain, "cycle_length", "strategy"}
    names = {row: scope.cell(row, "probability").names for row in rows if row["from"] != row["to"]}
    scaled = [row for row, its in names.items() if "cycle_length" in its and its & plain and its <= rescaling]
    staying = {row["from"] for row in rows if row["from"] == row["to"]}
    for row in (row for row in names if scaled and row["from"] in staying):
        if _is_bare_risk(study, row["probability"], plain):
            move, other = f"{row['from']} to {row['to']}", scaled[0].place("probability")
            cause = f"The chance of {move} is taken to be for one cycle, while {other} is rescaled."
            remedy = "If it is for a year, write RESCALE_PROB(probability, cycle_length)."
            yield Problem(row.place("probability"), cause, f"{remedy} If for a cycle, say so in its unit.")


def _is_bare_risk(study: Study, typed: object, plain: set[str]) -> bool:
    """A product of typed numbers, among them a risk, of which none says what period it is for."""
    if not isinstance(typed, Expr) or not typed.names <= plain:
        return False
    operations = {node.op for node in walk([typed]) if node.op != "number" or node.value not in (0, 1)}
    inputs = [study.inputs[name] for name in typed.names]
    return (
        operations <= {"name", "*", "IF", "="}
        and any(0 < study.scope.number(name) < 1 for name in typed.names.difference(study.set_names))
        and not any(_SHORTER.search(_said(given)) or _is_yearly(given) for given in inputs)
    )


def _yearly_figures(study: Study) -> Iterator[Problem]:
    """In a cycle that is not a year: figures for a year that reach a probability as they are."""
    length = study.scope.number("cycle_length")
    if length == 1:
        return
    yearly = {name: given for name, given in study.inputs.items() if _is_yearly(given)}
    scope, named = Scope(study.inputs, ["cycle_length", *yearly]), set[str]()

    def scales(node: Expr) -> bool:
        right = 1 / length if node.op == "/" else length
        return any(
            abs(part.value / right - 1) < 0.01
            if part.op == "number"
            else part.names & {"cycle_length", "time"}
            for part in node.arguments
        )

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
            elif node.op not in ("*", "/", "^", "POWER") or not scales(node):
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


def _is_plain(given: Input) -> bool:
    return not given.setting and given.formula is not None and given.formula.op == "number"


def _said(given: Input) -> str:
    return f"{given.name} {given.text('unit')} {given.description}"


def _is_yearly(given: Input) -> bool:
    unit, said = given.text("unit").casefold(), _said(given)
    if not (_is_plain(given) and given["value"]) or _SHORTER.search(said):
        return False
    if re.search("ratio|factor|^years?$", unit):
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

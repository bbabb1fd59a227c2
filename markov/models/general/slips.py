"""What a general study may say, but seldom means."""

from collections.abc import Iterator

from markov.engine.tunnels import TIME_IN_STATE
from markov.errors import Problem
from markov.formulas.tree import ZERO, Expr, name, walk
from markov.study.study import Study
from markov.study.tables.cells import split


def general_warnings(study: Study) -> Iterator[Problem]:
    scope = study.scope
    for row in study.rows("Transitions"):
        if table := _unscaled_life_table(study, scope.cell(row, "probability")):
            cause = f"{table} gives yearly probabilities, and a cycle is not a year."
            yield Problem(row.place("probability"), cause, f"Write RESCALE_PROB({table}(...), cycle_length).")
    for table, column in (("Transitions", "probability"), ("Rewards", "amount")):
        for row in study.rows(table):
            tests = (set(node.arguments) for node in walk([scope.cell(row, column)]) if node.op == "=")
            if {name(TIME_IN_STATE), ZERO} in tests:
                yield Problem(row.place(column), "time_in_state is never 0.", "It is 1 in the first cycle.")
    starting = {
        row["name"].casefold() for row in study.rows("States") if scope.cell(row, "initial") is not ZERO
    }
    for row in study.rows("Rewards") if scope.timeline().correction != "start" else ():
        states = {state.casefold() for state in split(row["state"] or "")}
        if states & {*starting, "alive"} and TIME_IN_STATE in scope.cell(row, "amount").names:
            yield Problem(
                row.place("amount"),
                "Those who start in this state have a time_in_state of 2 by the end of the first cycle, so "
                "the correction counts only part of their first amount, or none of it.",
                "Use cycle for them, or a reward from 'start', or set correction to start.",
            )


def _unscaled_life_table(study: Study, formula: Expr) -> str:
    """The name of one that reaches this formula through no power, logarithm or factor of the cycle length."""
    length = study.scope.number("cycle_length")
    tables = {row["name"] for row in study.rows("Lookups") if row["kind"] == "life table" and length != 1}
    unscaled: dict[Expr, str] = {}
    for node in walk([formula]):
        factors = [argument.value for argument in node.arguments if argument.op == "number"]
        scales = any(
            abs(factor - (length if node.op == "*" else 1 / length)) < 1e-3 * factor for factor in factors
        )
        if node.op == "lookup" and node.value.name in tables:
            unscaled[node] = node.value.name
        elif node.op not in ("^", "POWER", "LN") and not scales:
            unscaled[node] = max((unscaled.get(argument, "") for argument in node.arguments), default="")
    return unscaled.get(formula, "")

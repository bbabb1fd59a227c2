"""Partitioned survival: states whose shares follow curves, as moves that give exactly those shares.

All who leave a state go to the next, from which as many go on in the same cycle as its curve demands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markov.engine.model import Limit
from markov.errors import refuse, suggest
from markov.formulas.curves import Curve
from markov.formulas.tree import ZERO, Expr, apply, substitute
from markov.study.doubts import over_time
from markov.study.scope import Scope
from markov.study.strategies import Choice, inputs_under
from markov.study.study import Study
from markov.study.tables.frames import Row


class Link(NamedTuple):
    row: Row
    chance: Expr  # of going on to the next state
    excess: Expr  # of the curve before it over its own, at the end of the cycle
    limits: tuple[Limit, ...]


def chain_of(study: Study) -> list[Row]:
    """The states that have a curve, from the first to the last."""
    rows = {row["name"]: row for row in study.rows("States") if row.given("curve") or row.given("then")}
    curves = [name for name, table in study.lookups.items() if isinstance(table, Curve)]
    for row in rows.values():
        if not row["then"] or row["then"] == row["name"]:
            raise refuse(
                row.place("then"), "A state with a curve needs the state that follows it.", "Name it."
            )
        if (curve := row.text("curve")).casefold() not in curves:
            raise refuse(row.place("curve"), f"There is no curve '{curve}'.", suggest(curve, curves))
    chain = [row for name, row in rows.items() if name not in {other["then"] for other in rows.values()}][:1]
    while chain and chain[-1]["then"] in rows and len(chain) <= len(rows):
        chain.append(rows[chain[-1]["then"]])
    if len(chain) != len(rows):
        stray = next((row for row in rows.values() if row not in chain), next(iter(rows.values())))
        raise refuse(
            stray.place("then"), "The states with curves must follow one another in one line.", "Correct it."
        )
    for row in study.rows("Transitions"):
        for end in (end for end in ("from", "to") if row[end] in rows):
            raise refuse(
                row.place(end), f"{row[end]} follows its curve, and takes no other move.", "Delete the row."
            )
    for row in (row for row in chain[1:] if study.scope.cell(row, "initial") is not ZERO):
        raise refuse(
            row.place("initial"), f"The curves start with everyone in {chain[0]['name']}.", "Clear the cell."
        )
    return chain


def links(study: Study, scope: Scope, chain: list[Row]) -> Iterator[Link]:
    hazards, excess = [], list[Expr]()
    for row in chain:
        curve = study.lookups[row["curve"].casefold()]
        assert isinstance(curve, Curve)
        hazards.append([scope.bind(hazard, row.place("curve")) for hazard in curve.so_far()])
    capped = scope.text("crossing_curves") == "cap"
    for at in reversed(range(1, len(chain))):
        excess.insert(0, apply("EXP", -hazards[at - 1][1]) - apply("EXP", -hazards[at][1]))
        if capped:
            hazards[at - 1] = [apply("MAX", *pair) for pair in zip(hazards[at - 1], hazards[at], strict=True)]
    for at, (row, (before, after)) in enumerate(zip(chain, hazards, strict=True)):
        leaving = apply("IF", apply(">", before, 1e9), 1, apply("chance", apply("MAX", after - before, 0)))
        if not at:
            yield Link(row, leaving, ZERO, ())
            continue
        present = apply("chance", apply("MAX", hazards[at - 1][1] - before, 0))
        chance = apply("IF", apply(">", present, leaving), leaving / present, apply(">", leaving, 0))
        cause = (
            f"The curve {chain[at - 1]['curve']} is {{value:.3g}} above {row['curve']} at {{end:.4g}} years"
        )
        remedy = (
            "Refit them; or set crossing_curves to cap in Settings, which lowers the first to the second."
        )
        limit = Limit(excess[at - 1], chain[at - 1].place("curve"), 0, -1, (cause, remedy))
        yield Link(row, chance, excess[at - 1], () if capped else (limit,))


def crossings(study: Study, choice: Choice, chain: list[Row]) -> Iterator[tuple[Row, float, str]]:
    """Each state whose curve is capped, by how much at most, and that in words."""
    scope, line = Scope(inputs_under(choice, study.inputs)), study.scope.timeline()
    capped = list(links(study, scope, chain))[1:] if scope.text("crossing_curves") == "cap" else []
    for before, link in zip(chain, capped, strict=False):
        excess = over_time(study, substitute(link.excess, strategy=choice.name))
        if (most := float(excess.max())) > 1e-9:
            years = (np.argmax(excess > 1e-9) + 1) * line.cycle_length
            cause = (
                f"Under {choice.name}, {before['curve']} rises above {link.row['curve']} at {years:.3g} years"
            )
            yield before, most, f"{cause}, by at most {most:.2g}, and is capped."

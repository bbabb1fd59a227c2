"""The table of coefficients against numpy's own evaluation of each formula."""

import numpy as np
import pytest

from markov.engine.compiled.coefficients import Coefficients
from markov.engine.compiled.wiring import WiredModel, varies
from markov.engine.model import OUTSIDE, Flow, Model, Outcome, Reward, State, Step, Strategy
from markov.engine.timeline import Timeline
from markov.formulas.parser import parse
from markov.formulas.tree import ONE, evaluate

MANY_PARTS = " + ".join(f"EXP(-a * age / {scale})" for scale in range(10, 60))


@pytest.mark.parametrize(
    ("amount", "compiled"),
    [
        ("a * b - -a", True),
        ("(a + age) * (b - age) * EXP(a * b) + 3 * cycle", True),
        ("a * b * age / 100 + EXP(a * b * age / 100)", True),  # a function waits for the product
        ("a * b * (age * 0.01)", True),  # also a probability, so it has two rows
        (MANY_PARTS, False),
    ],
    ids=lambda each: str(each)[:30],
)
def test_every_row_has_the_bits_that_numpy_gives(amount, compiled):
    start = Step("start", (Flow(OUTSIDE, 0, ONE),))
    count = Step("count", (Flow(0, 0, ONE, (Reward("cost", parse(amount)),)),), "count")
    step = Step("step", (Flow(0, 1, parse("a * b * (age * 0.01)")), Flow(0, 0, None)))
    states, line = (State("well", "well"), State("dead", "dead")), Timeline(50, 6, 1, 0, "none")
    wired = WiredModel(Model(states, (Outcome("cost"),), line, (Strategy("", start, count, ((step,),) * 6),)))
    coefficients, wiring = Coefficients(wired), wired.wiring
    assert bool(coefficients._arithmetic.nodes) == compiled
    table, clock = coefficients.new_table(5), {name: at[:, None] for name, at in line.variables().items()}
    for seed in range(2):  # a table is filled again for each chunk
        draws = dict(zip("ab", np.random.default_rng(seed).random((2, 5)), strict=True))
        assert coefficients.fill(table, draws, str) == {}
        for (formula, *_), at in wired.coefficients.items():
            rows = table[at : coefficients.rows : wiring.varying] if varies(formula) else table[at]
            np.testing.assert_array_equal(rows, np.broadcast_to(evaluate(formula, clock | draws), rows.shape))

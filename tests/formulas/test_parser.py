import math

import pytest

from markov.errors import FormulaError
from markov.formulas.parser import parse
from markov.formulas.tree import evaluate


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("2^3^2", 64),  # as in Excel
        ("2^-1", 0.5),
        ("-(2^2)", -4),
        ("50%*X", 1.5),
        ("=If(x>2; 10; 20)", 10),
        ("IF(x<2, 1/0, 7)", 7),
        ('IF("Male"="male", 1, 2)', 1),
        ("AND(x>=3, x<>4) + OR(FALSE, 0) + NOT(0)", 2),
        ("min(x, 5, 1) + MAX(x, 5) + SUM(1, 2, x)", 12),
        ("ROUND(2.5, 0) + ROUND(-1.005, 2)", 3 - 1.01),
        ("INT(-x/2) + MOD(-1, x)", 0),
        ("LN(EXP(x)) + LOG10(100) + SQRT(16) + ABS(-1)", 10),
        ("NORMSINV(NORMSDIST(0.3))", 0.3),
        ("RATE_TO_PROB(0.1, x)", 1 - math.exp(-0.3)),
        ("PROB_TO_RATE(0.5, 5)", math.log(2) / 5),
        ("RESCALE_PROB(0.19, 1/2)", 0.1),
        ("INTERPOLATE(x, 0, 0, 2, 10, 6, 30) + INTERPOLATE(99, 0, 0, 1, 1)", 16),
        ("2 × x − 1", 5),
    ],
)
def test_values(formula, value):
    assert evaluate(parse(formula), {"x": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ('__import__("os")', "is no function"),
        ("x.real", "cannot be read"),
        ("(" * 10_000 + "1" + ")" * 10_000, "limit is 8,192"),
        ("(" * 100 + "1" + ")" * 100, "limit of 64"),
        ("1 +", "ends too soon"),
        ("2 x", "unexpected 'x'"),
        ("0 < x < 1", "cannot be chained"),
        ("x * 0,5", "unexpected ','"),
        ("MAX(x, 1,000)", "number with a comma"),
        ("MIN(x; 0,5)", "mixes commas and semicolons"),
        ("EXP(1, 2)", "takes 1 argument"),
        ('x + "a"', "where a number is needed"),
        ("1e999", "too large"),
    ],
    ids=lambda each: each[:20],
)
def test_refusals(formula, cause):
    with pytest.raises(FormulaError) as caught:
        parse(formula)
    assert cause in caught.value.cause


def test_excels_reading_of_a_minus_before_a_power_is_pointed_out():
    warnings = []
    assert evaluate(parse("-2^2", warn=warnings.append), {}) == 4
    assert len(warnings) == 1

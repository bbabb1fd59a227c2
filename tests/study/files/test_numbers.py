import pytest

import markov
from markov.errors import FormulaError
from markov.study.files.numbers import read_number
from tests.helpers import TABLES, refusal


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3%", 0.03),
        ("3,5 %", 0.035),
        ("$1,330.14", 1330.14),
        ("1 330,14", 1330.14),
        ("1\xa0330,14 €", 1330.14),
        ("1.330,14", 1330.14),
        ("1'330.14", 1330.14),
        ("1,330,000", 1_330_000),
        ("0,330", 0.33),
        ("−2", -2),
        ("(25)", -25),
        ("-$5", -5),
        ("1.5E-03", 0.0015),
        (".5", 0.5),
    ],
)
def test_numbers(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1_000", "1,33,0", "1 2", "5k", "0x10"])
def test_what_is_no_number(text):
    assert read_number(text) is None


@pytest.mark.parametrize(("text", "decimal"), [("1,330", ","), ("1.330", ","), ("1,330", "")])
def test_a_number_that_can_be_read_two_ways_is_refused(text, decimal):
    with pytest.raises(FormulaError, match=r"could be 1\.330 or 1330"):
        read_number(text, decimal)


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_typed_numbers_give_the_clean_result(make, suffix):
    typed = TABLES["Parameters"].replace("0.2 |", "20\xa0% |").replace("| 100 |", "| $100.00 |")
    assert markov.run(make(suffix=suffix, Parameters=typed)).icer.equals(markov.run(make()).icer)


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_a_probability_typed_as_a_percentage_without_its_sign(make, suffix):
    moves = "from | to | probability \n Alive | Dead | 74 \n Alive | Alive | rest"
    message = refusal(markov.load, make(suffix=suffix, Transitions=moves))
    assert "!C2: 74 does not lie from 0 to 1. Did you mean 0.74, or 74%?" in message

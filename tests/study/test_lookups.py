"""Life tables as statistical offices print them."""

import math

import pytest

import markov
from tests.helpers import refusal


@pytest.fixture(params=["", ".xlsx"])
def deaths(request, make):
    def yearly(table):
        study = make(
            {"start_age": 90, "cycles": 13},
            request.param,
            Lookups="name | keys | kind \n life | age | life table",
            life=table,
            Transitions="from | to | probability \n Alive | Dead | life(age) \n Alive | Alive | rest",
        )
        return markov.transitions(study, "Usual").sel(from_state="Alive", to_state="Dead").values

    return yearly


@pytest.mark.parametrize(
    ("heading", "figures", "expected"),
    [
        ("yearly probability", (0.1, 0.2, 0.4), (0.1, 0.2, 0.4)),
        ("annual deaths per 1,000", (100, 200, 400), (0.1, 0.2, 0.4)),
        ("yearly risk (%)", (10, "20%", 40), (0.1, 0.2, 0.4)),
        ("rate per 100 000", (10_000, 20_000, 40_000), [1 - math.exp(-each) for each in (0.1, 0.2, 0.4)]),
        ("5qx", (1 - 0.9**5, 1 - 0.8**5, 1), (0.1, 0.2, 1)),
    ],
)
def test_bands_and_units(deaths, heading, figures, expected):
    found = deaths([("Age", heading), *zip(("90-94", "95 – 99", "100+"), figures, strict=True)])
    assert found == pytest.approx([expected[0]] * 5 + [expected[1]] * 5 + [expected[2]] * 3)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("age | q \n 90-94 | 0.1 \n 95-99 | 0.2 \n 100+ | 0.4", "B1: The row for age 90 covers 5 years"),
        ("age | q \n 90 | 0.1 \n 95 | 0.2 \n 100+ | 0.4", "B1: The row for age 90 covers 5 years"),
        (
            "age | yearly \n 90-99 | 150 \n 100+ | 400",
            "B2: 150 is not a probability of death. If the column is per",
        ),
        ("age | yearly \n 90-94 | 0.1 \n 100+ | 0.4", "table life has no age 95"),
        ("age | yearly \n 90-96 | 0.1 \n 95+ | 0.4", "A2: The band 90-96 overlaps"),
        ("age | yearly \n 90+ | 0.1 \n 90+ | 0.4", "A3: These keys are given twice"),
        ("age | yearly \n 90-99 | 0.1 \n 100+ | n/a", "B3: 'n/a' is not a number"),
    ],
)
def test_what_is_unclear_is_refused(deaths, table, expected):
    assert expected in refusal(deaths, table)

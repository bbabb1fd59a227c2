"""Slips in a general study: each is refused or pointed out, and its corrected twin passes in silence."""

import numpy as np
import pytest
from pytest import approx

import markov
from markov.loading import load_quietly
from tests.helpers import refusal

MONTHLY = {"format_version": 2, "cycle_length": "1/12", "cycles": 120, "start_age": 60}
LIFE = {
    "Lookups": "name | keys | kind \n life | age | life table",
    "life": [("age", "qx"), *((age, round(1e-4 * 1.085**age, 6)) for age in range(101))],
}
NO_STATES = {"States": None, "Transitions": None, "Rewards": None}


def warned(study):
    return "\n".join(map(str, load_quietly(study).warnings))


def dying(make, chance, curves="s | exp(0.2) | years"):
    return make(
        MONTHLY,
        Transitions=f"from | to | probability \n Alive | Dead | {chance} \n Alive | Alive | rest",
        Curves=f"name | distribution | unit | background | hazard ratio \n {curves}",
        **LIFE,
    )


@pytest.mark.parametrize(
    ("slip", "meant", "message"),
    [
        ("RESCALE_PROB(CHANCE(s), cycle_length)", "CHANCE(s)", "C2: This is scaled to the cycle twice"),
        (
            "RATE_TO_PROB(0.2*cycle_length, cycle_length)",
            "RATE_TO_PROB(0.2, cycle_length)",
            "C2: This is scaled to the cycle twice",
        ),
        ("RESCALE_PROB(life(time), cycle_length)", "RESCALE_PROB(life(age), cycle_length)", "began at birth"),
    ],
)
def test_a_chance_on_the_wrong_time_scale(make, slip, meant, message):
    assert message in warned(dying(make, slip))
    assert not warned(dying(make, meant))


def test_a_curve_counts_cycles_and_takes_yearly_deaths(make):
    assert "counts in cycles" in refusal(markov.load, dying(make, "CHANCE(s, time_in_state*cycle_length)"))
    scaled = dying(make, "CHANCE(s)", "s | exp(0.2) | years | RESCALE_PROB(life(age), cycle_length)")
    assert "Curves.csv!D2: This is scaled to the cycle, which the curve does again" in warned(scaled)
    assert not warned(dying(make, "CHANCE(s)", "s | exp(0.2) | years | life(age)"))


@pytest.mark.parametrize(
    ("cells", "harm"), [("| 0.5", "multiplies them too"), ("life(age)", "counts them again")]
)
def test_a_curve_built_on_one_with_other_deaths(make, cells, harm):
    assert harm in warned(dying(make, "CHANCE(t)", f"s | exp(0.2) | years | life(age) \n t | s | | {cells}"))


def test_a_large_cap_on_crossing_curves_is_pointed_out(make):
    def capped(rate):
        return make(
            {"crossing_curves": "cap"},
            Curves=f"name | distribution | unit \n pfs | exp({rate}) | years \n os | exp(0.2) | years",
            States="name | dead | curve | then \n Well | | pfs | Ill \n Ill | | os | Dead \n Dead | yes",
            Transitions=None,
            Rewards="outcome | state | amount \n qalys | alive | 1",
        )

    assert "pfs rises above os at 1 years, by at most 0.25, and is capped" in warned(capped(0.1))
    assert not warned(capped(0.199))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("S | A | 1 \n A | B | 1 | 5 | Drug", "E3: Under 'Usual' the tree stops at A"),
        ("S | A | 1 | 5 \n S | A | 1 | | Drug", "D3: This row takes the place of the one for all"),
    ],
)
def test_a_tree_that_loses_something_under_one_strategy(make, rows, message):
    assert message in warned(make(Tree=f"from | to | probability | cost | strategy \n {rows}", **NO_STATES))


def test_each_strategy_may_have_an_arm_of_its_own(make):
    tree = """from | to | probability | cost | strategy
        Choice | Wait | 1 | | Usual \n Choice | Treat | 1 | 100 | Drug
        Wait | Ill | 0.5 | 40 \n Wait | Well | rest \n Treat | Ill | 0.25 | 40 \n Treat | Well | rest"""
    assert markov.run(make(Tree=tree, **NO_STATES)).cost.values == approx([20, 110])


def test_counts_that_a_probability_hides_or_lacks(make):
    heading = "from | to | count | probability | strategy \n Alive | Alive | 80 | rest"
    assert "takes the place of the count" in warned(make(Transitions=f"{heading} \n Alive | Dead | 20 | 0.2"))
    uncounted = make(Transitions=f"{heading} \n Alive | Dead | 20 \n Alive | Dead | | value/2 | Drug")
    assert "D4: value is the share of this row's count" in refusal(markov.load, uncounted)


def test_years_of_a_market_that_miss_the_population(make):
    def market(year):
        return make(
            {"projection_years": 5},
            Population="year | people \n 1 | 1000",
            Market=f"market | year | strategy | share \n M | 1 | Usual | 1 \n M | {year} | Drug | 1",
        )

    assert "Market.csv!B3: Nobody starts in year 3 or later" in warned(market(3))
    assert "Use calendar years everywhere" in refusal(markov.project, market(2027))


@pytest.mark.parametrize("heading", ["mx", "m(x)", "m_x", "mu"])
def test_a_life_table_of_rates_is_known_by_its_heading(make, heading):
    study = make(
        {"start_age": 60, "cycles": 1},
        Transitions="from | to | probability \n Alive | Dead | life(age) \n Alive | Alive | rest",
        Lookups=LIFE["Lookups"],
        life=[("age", heading), *((age, 0.5) for age in range(101))],
    )
    assert markov.trace(study, "Usual").sel(state="Alive")[1] == approx(np.exp(-0.5))


def test_a_comma_between_two_inputs_that_a_strategy_sets_is_refused(make):
    study = make(Strategies="name | set \n Usual \n Drug | treated = 1, effect = 0.4")
    assert "sets several inputs" in refusal(markov.load, study)

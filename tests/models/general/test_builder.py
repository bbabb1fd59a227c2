"""Cycles, corrections, discounting, tunnels and subgroups, each from a study's tables."""

import numpy as np
import pytest
from pytest import approx

import markov
from markov.engine.timeline import CORRECTIONS
from tests.helpers import refusal

REWARDS = "outcome | state | from | to | amount | when\n"
MOVES = "from | to | probability\n"


def first(study, outcome):
    return markov.run(study)[outcome].values[0]


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("cycles", [1, 2, 3, 4, 5])
def test_without_deaths_every_year_is_lived(make, correction, cycles):
    study = make({"cycles": cycles, "correction": correction})
    assert first(markov.load(study, overrides={"p_death": 0}), "qalys") == approx(cycles, rel=1e-14)


@pytest.mark.parametrize(
    ("cycles", "weights"),
    [(4, np.array([1, 4, 2, 4, 1]) / 3), (5, [1 / 3, 4 / 3, 1 / 3 + 3 / 8, 9 / 8, 9 / 8, 3 / 8])],
)
def test_simpson_is_the_textbook_rule(make, cycles, weights):
    study = make({"cycles": cycles, "correction": "simpson"})
    assert first(study, "qalys") == approx(0.8 ** np.arange(cycles + 1) @ weights, rel=1e-14)


def test_a_payment_at_the_outset_is_not_halved(make):
    study = make({"cohort_size": 1000, "discount_costs": 0.03}, Rewards=REWARDS + "cost | | start | any | 4")
    assert first(study, "cost") == approx(4000)


@pytest.mark.parametrize(("correction", "years"), [("start", 15), ("end", 9.35), ("trapezoid", 12.175)])
def test_corrections_weight_the_trace_and_leave_it_raw(make, correction, years):
    study = make(
        {"cycles": 2, "cohort_size": 10, "correction": correction},
        Transitions=MOVES + "Alive | Dead | IF(cycle=1, 0.5, 0.13) \n Alive | Alive | rest",
    )
    result = markov.run(study, detail=True).sel(strategy="Usual")
    assert result.qalys == approx(years)
    assert result.trace.sel(state="Alive").values == approx([10, 5, 4.35])


@pytest.mark.parametrize(("month", "value"), [(0, 100), (6, 98.533), (12, 97.087)])
def test_discounting_respects_the_cycle_length(make, month, value):
    study = make(
        {"cycles": 24, "cycle_length": "1/12", "discount_costs": 0.03},
        Transitions=MOVES + "Alive | Alive | 1",
        Rewards=REWARDS + f"cost | | Alive | Alive | IF(cycle={month + 1}, 100, 0) | start",
    )
    assert first(study, "cost") == approx(value, abs=5e-4)


def test_a_yearly_rate_over_one_month(make):
    moves = MOVES + "Alive | Dead | RATE_TO_PROB(0.12, cycle_length) \n Alive | Alive | rest"
    tensor = markov.transitions(make({"cycle_length": "1/12"}, Transitions=moves), "Usual")
    assert tensor.sel(from_state="Alive", to_state="Dead").values == approx(0.00995, abs=5e-7)


def test_each_outcome_has_its_own_discount_rate(make):
    study = make(
        {"cycles": 2, "correction": "end"},
        Outcomes="name | discount \n cost | 0.5 \n qalys | 0.25 \n years | 0",
        Rewards=REWARDS + "\n".join(f"{name} | alive | | | 1" for name in ("cost", "qalys", "years")),
    )
    for outcome, factor in (("cost", 1.5), ("qalys", 1.25), ("years", 1)):
        assert first(study, outcome) == approx(0.8 / factor + 0.64 / factor**2)


def test_an_entry_cost_is_paid_once(make):
    study = make(
        {"cohort_size": 1000},
        States="name | initial \n A | 1 \n B \n C",
        Transitions=MOVES + "A | C | 0.25 \n A | B | rest \n C | C | 1",
        Rewards=REWARDS + "cost | | any | C | 10",
    )
    assert first(study, "cost") == approx(2500)


def test_a_tunnel_is_only_as_deep_as_it_needs_to_be(make):
    chain = [f"S{at} | S{at + 1} | 1" for at in range(8)]
    study = make(
        {"cycles": 100},
        States="name | initial \n S0 | 1 \n" + "\n".join(f"S{at}" for at in range(1, 10)),
        Transitions=MOVES + "\n".join(chain) + "\nS8 | S9 | 0.05/MIN(time_in_state, 5) \n S8 | S8 | rest",
        Rewards=REWARDS + "qalys | S8 | | | 1",
    )
    trace = markov.trace(study, "Usual", folded=False)
    assert trace.sizes["state"] == 14
    staying = np.prod(1 - 0.05 / np.minimum(np.arange(1, 93), 5))
    assert trace.sel(state="S8 [5+]")[-1] == approx(staying)


@pytest.mark.parametrize("steps", [False, True])
def test_time_in_state_counts_from_entry(make, steps):
    study = make(
        {"cycles": 5},
        States="name | initial | dead \n Well | 1 \n Ill \n Dead | | yes",
        Transitions=f"""from | to | probability | step
            Ill | Dead | IF(time_in_state=1, 0.5, 0.1) | {"death" * steps}
            Ill | Ill | rest | {"death" * steps}
            Well | Ill | cycle=3 | {"onset" * steps}
            Well | Well | rest | {"onset" * steps}""",
        Rewards=REWARDS + "qalys | alive | | | 1",
    )
    assert 100 * markov.trace(study, "Usual").sel(state="Dead").values == approx([0, 0, 0, 0, 50, 55])


def test_the_start_may_depend_on_strategy_and_draw(make):
    study = make(
        {"cycles": 1, "correction": "start"},
        States='name | initial | dead \n Alive | rest \n Dead | IF(strategy="Drug", p_death, 0) | yes',
    )
    result = markov.psa(study, draws=40)
    assert result.benefit_draws.sel(strategy="Usual").values == approx(1)
    assert result.benefit_draws.sel(strategy="Drug").values == approx(
        1 - result.parameter_draws.sel(parameter="p_death").values
    )


def three_ways(make, *chances, **tables):
    return make(
        States="name | initial \n Alive | 1 \n B \n C",
        Transitions=MOVES
        + "\n".join(f"Alive | {to} | {p}" for to, p in zip(("B", "C", "Alive"), chances, strict=True)),
        **tables,
    )


@pytest.mark.parametrize(("chances", "years"), [((0.7, 0.2, 0.1), 0.6111111), ((0.9, 0.1, "rest"), 0.5)])
def test_rounding_in_a_row_is_accepted(make, chances, years):
    assert first(three_ways(make, *chances), "qalys") == approx(years)


def test_a_row_that_adds_up_to_more_than_one_is_refused(make):
    message = refusal(markov.run, three_ways(make, 0.7, 0.2, 0.11))
    assert "Transitions.csv!C4" in message
    assert "add up to 1.01" in message


def test_an_impossible_draw_is_named(make):
    parameters = """name | value | distribution
        a | 0.4 | uniform(0.599999, 0.600001)
        b | 0.4 | uniform(0.499999, 0.500001)
        treated | 0 \n cost_drug | 1"""
    message = refusal(markov.psa, three_ways(make, "a", "b", "rest", Parameters=parameters), draws=5)
    for part in ("strategy 'Usual'", "draw 1", "age 0", "state 'Alive'", "a = 0.", "b = 0.", "!C4"):
        assert part in message


def test_a_parameter_has_one_value_in_a_draw(make):
    study = make(Rewards=REWARDS + "cost | Alive | | | cost_drug - cost_drug \n qalys | Alive | | | 1")
    assert not markov.psa(study, draws=50).burden_draws.any()


@pytest.mark.parametrize("beyond", ["error", "hold"])
def test_a_look_up_outside_its_table(make, beyond):
    study = make(
        {"cycles": 4},
        Lookups=f"name | keys | beyond \n risks | age | {beyond}",
        risks="age | risk \n 0 | 0.1 \n 1 | 0.5",
        Transitions=MOVES + "Alive | Dead | risks(age) \n Alive | Alive | rest",
    )
    if beyond == "hold":
        assert markov.trace(study, "Usual").sel(state="Alive")[-1] == approx(0.9 * 0.5**3)
    else:
        assert "table risks has no age 2" in refusal(markov.run, study)


def test_a_row_for_one_strategy_replaces_the_common_one(make):
    moves = "from | to | probability | strategy \n Alive | Dead | 0.2 \n Alive | Dead | 0 | Drug"
    result = markov.run(make({"correction": "start"}, Transitions=moves + "\n Alive | Alive | rest"))
    assert result.qalys.values == approx([(1 - 0.8**10) / 0.2, 10])


@pytest.mark.parametrize("name", ["sick-sicker-tunnel", "us-screening", "canada-2010"])
def test_breakdowns_add_up_to_the_totals(name):
    result = markov.run(name, detail=True, skip_robustness=True)
    for outcome in result.measure.values:
        parts = result.by_category.where(result.category_outcome == outcome).sum("category")
        assert parts.values == approx(result[outcome].values, rel=1e-10)
        assert result.by_age.sel(measure=outcome).sum("age").values == approx(
            result[outcome].values, rel=1e-10
        )
    assert result.trace.sum("state").values == approx(result.attrs["cohort_size"])


SUBGROUPS = "name | weight | set \n Young | 0.25 | cycles = 20 \n Frail | 0.75 | p_death = p_death*2"


def test_subgroups_are_reported_apart_and_together(make):
    result = markov.run(make(Subgroups=SUBGROUPS))
    young, frail = (
        markov.run(markov.load(make(), overrides=each)).qalys.values
        for each in ({"cycles": 20}, {"p_death": 0.4})
    )
    assert result.by_subgroup.sel(outcome="qalys").values == approx(np.array([young, frail]))
    assert result.qalys.values == approx(0.25 * young + 0.75 * frail)


def test_a_subgroups_relative_change_follows_each_draw(make):
    study = make(Subgroups=SUBGROUPS)
    draw = markov.psa(study, draws=3).isel(draw=2)
    values = dict(zip(draw.parameter.values, draw.parameter_draws.values, strict=True))
    assert draw.benefit_draws.values == approx(markov.run(markov.load(study, overrides=values)).qalys.values)


def test_subgroup_weights_must_add_up(make):
    message = refusal(markov.load, make(Subgroups=SUBGROUPS.replace("0.75", "0.7")))
    assert "Subgroups.csv!B3: The weights add up to 0.95." in message

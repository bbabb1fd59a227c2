"""Cases of the screening model whose answers are known, and what a user adds with rows alone."""

import numpy as np
import pytest
from pytest import approx

import markov
from tests.helpers import refusal, set_row

SCHEDULES = ["FIT 45-75, 1", "COL 45-75, 10", "SIG+FIT 45-75, 10_2"]
NO_POLYPS = {"polyp_onset": 0}
HARMLESS = {"polypectomy_death": 0, "complication_factor": 0}


def run(overrides, strategies=SCHEDULES, study="us-screening"):
    return markov.run(markov.load(study, overrides=overrides, strategies=strategies))


def blind(*tests, to=("small", "medium", "advanced", "cancer")):
    return {f"sensitivity_{test}_{kind}": 0 for test in tests for kind in to} | {
        f"specificity_{test}": 1 for test in (*tests, "SIG")
    }


@pytest.mark.parametrize("overrides", [{"attendance": 0}, {"never_take_part": 1}, blind("COL", "FIT")])
def test_screening_that_finds_nothing_changes_nothing(overrides):
    result = run(overrides)
    for outcome in ("cancer_cases", "cancer_deaths", "life_years"):
        assert result[outcome].values == approx(result[outcome].values[0], rel=1e-12)


def test_without_polyps_there_is_no_cancer():
    result = run(NO_POLYPS | HARMLESS)
    assert not result.cancer_cases.any()
    assert not result.cancer_deaths.any()


def test_finding_a_cancer_early_does_not_start_its_clock_early():
    """With one survival for all stages, lead time must neither lose years nor gain them."""
    only_cancer = blind("COL", "FIT", to=("small", "medium", "advanced"))
    result = run(only_cancer | HARMLESS | {"cancer_death": 0.15})
    assert (result.cancer_cases[1:] > result.cancer_cases[0] + 1).all()
    assert (result.life_years_gained >= 0).all()
    assert result.life_years_gained.max() < 0.1  # the risk of dying of the diagnosis itself is 0


def test_biennial_tests_are_counted():
    result = run(NO_POLYPS | {"specificity_FIT": 1, "other_cause_death": 0}, ["FIT 50-75, 2"])
    assert result.tests_FIT.values == approx([0, 13_000])
    assert not result.colonoscopies.any()


def test_a_false_positive_is_followed_by_ten_years_without_tests():
    overrides = (
        NO_POLYPS | HARMLESS | {"specificity_FIT": 0, "other_cause_death": 0, "colonoscopy_repeats": 0}
    )
    result = run(overrides, ["FIT 50-75, 1"])
    assert result.tests_FIT.values[1] == result.colonoscopies.values[1] == approx(3000)


@pytest.mark.parametrize("schedule", SCHEDULES[:2])
def test_the_main_job_gains_what_the_published_models_gain(schedule):
    result = run({}, [schedule]).isel(strategy=1)
    assert 120 < result.qalys_gained < 145
    assert 0.68 < result.cancer_deaths_averted / (result.cancer_deaths + result.cancer_deaths_averted) < 0.77


@pytest.mark.parametrize("study", ["us-screening", "canada-2010"])
def test_nobody_outlives_a_year_of_certain_death(study):
    doomed = markov.load(study, overrides={"other_cause_death": "IF(age=70, 1, 0.01)"})
    trace = markov.trace(doomed, "FIT 50-75, 1").sel(age=71)
    assert trace.where(trace.state.str.startswith("Dead")).sum() == approx(1)


def test_stepping_the_tensor_gives_the_trace():
    trace, tensor = (each("us-screening", "FIT 45-75, 1") for each in (markov.trace, markov.transitions))
    np.testing.assert_allclose(np.einsum("ai,aij->aj", trace[:-1], tensor), trace[1:], atol=1e-12)
    full = markov.transitions("canada-2010", "FIT 50-75, 1", ages=[60], folded=False)[0]
    trace = markov.trace("canada-2010", "FIT 50-75, 1", folded=False)
    np.testing.assert_allclose(trace.sel(age=60).values @ full.values, trace.sel(age=61), atol=1e-12)


@pytest.fixture
def workbook(tmp_path):
    return markov.new("us-screening", tmp_path / "my.xlsx")


def test_a_new_test_is_two_rows(workbook):
    sensitivities = {"small": "3%", "medium": 0.15, "advanced": 0.22, "cancer": 0.74}
    columns = {f"sensitivity_{kind}": value for kind, value in sensitivities.items()}
    losses = {"QALY_loss_negative": 0.000063, "QALY_loss_positive": 0.00133}
    set_row(workbook, "Tests", "Breath", per="person", specificity=0.97, cost=0, **columns, **losses)
    set_row(workbook, "Strategies", None, schedule="Breath 45-75, 1")
    result = markov.run(workbook)
    breath, fit = result.sel(strategy="Breath 45-75, 1"), result.sel(strategy="FIT 45-75, 1")
    assert breath.qalys_gained.item() == approx(fit.qalys_gained.item())  # it has FIT's accuracy
    assert breath.tests_Breath.item() == approx(fit.tests_FIT.item())
    assert result.attrs["preferred"] == "Breath 45-75, 1"  # and is free


@pytest.mark.filterwarnings("ignore:Lesions")
@pytest.mark.parametrize("onset", [0, 0.004])
def test_a_new_lesion_is_rows_alone(workbook, onset):
    set_row(workbook, "Lesions", "serrated", kind="polyp", detection_class="small", finding="high risk")
    set_row(workbook, "Progression", None, from_="none", to="serrated", site="proximal", rate=onset)
    set_row(workbook, "Progression", None, from_="serrated", to="I", rate=0.03)
    before, after = run({}), run({}, study=workbook)
    assert "counts as the most advanced polyp" in str(markov.load(workbook).warnings)
    if onset:
        assert (after.cancer_cases > before.cancer_cases + 1).all()
        assert markov.trace(workbook, "No screening").sel(age=60, state="Serrated") > 0.01
    else:
        assert after.cost.values == approx(before.cost.values, rel=1e-10)


def test_every_problem_of_a_screening_study_comes_at_once(workbook):
    set_row(workbook, "Parameters", "sensitivity_FIT_cancer", value=74)
    set_row(workbook, "Strategies", None, schedule="FTI 45-75, 1")
    set_row(workbook, "Lesions", "small polyp", finding="1-2 polips")
    set_row(workbook, "Progression", None, from_="II", to="I", probability=0.1)
    message = refusal(markov.load, workbook)
    for part in (
        "0.74, or 74%",
        "Did you mean 'FIT'?",
        "Did you mean '1-2 polyps'?",
        "A cancer cannot go there",
    ):
        assert part in message
    assert len(message.splitlines()) == 4


def test_a_test_with_no_price_is_pointed_out(workbook):
    set_row(workbook, "Tests", "Blood", cost=None)
    with pytest.warns(UserWarning, match="Blood has no cost"):
        markov.load(workbook)


def test_a_strategy_changes_nothing_before_the_start(workbook):
    for name, factor in (("always", "0.7"), ("from 45", "IF(age>=45, 0.7, 1)")):
        set_row(workbook, "Strategies", name, schedule="No screening", set=f"onset = onset*{factor}")
    gains = run({}, ["always", "from 45"], workbook).qalys_gained.values
    assert 0 < gains[1] == approx(gains[2])


def test_a_polyp_that_needs_no_surveillance_is_still_removed(workbook):
    set_row(workbook, "Lesions", "small polyp", finding="normal")
    before, after = (run({"surveillance": 0}, ["COL at 60"], each) for each in ("us-screening", workbook))
    assert after.cost.values == approx(before.cost.values)
    assert after.complications.values == approx(before.complications.values)


def test_colonoscopies_without_prices_of_their_own_cost_the_same(workbook):
    prices = [
        f"cost_{each}"
        for each in ("follow_up_colonoscopy", "surveillance_colonoscopy", "colonoscopy_with_removal")
    ]
    set_row(workbook, "Tests", "COL", cost=900)
    expected = run(dict.fromkeys(prices, 900), study=workbook).cost.values
    for name in prices:
        set_row(workbook, "Settings", name, name="# not used")
    assert run({}, study=workbook).cost.values == approx(expected)


def test_another_start_age_with_the_old_prevalences_is_pointed_out():
    with pytest.warns(UserWarning, match="prevalences at the outset"):
        markov.load("canada-2010", overrides={"start_age": 70}, strategies=["COL at 70"])


def test_strategies_without_a_class_form_one(workbook):
    set_row(workbook, "Strategies", "Once", schedule="COL at 55", class_="Colonoscopy")
    assert run({}, ["Once", "FIT at 55"], workbook)["class"].values.tolist() == ["", "Colonoscopy", "Other"]

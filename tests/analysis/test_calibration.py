import csv

import numpy as np
from pytest import approx

import markov
from tests.helpers import read_table, refusal, write_table

HEAD = "name | value | fit low | fit high\n"
FIXED = "\neffect | 0.5 \n cost_drug | 100 \n treated | 0"
TARGETS = "name | measure | value | sd | role | age from | age to\n"
LINEAR = TARGETS + "Deaths | entries_to_Dead | 0.3 | 0.01 | calibration | 0 | 0"


def test_a_known_value_and_its_standard_error(make, tmp_path):
    study = make(Parameters=HEAD + "p_death | 0.1 | 0.01 | 0.9" + FIXED, Targets=LINEAR)
    before = {path: path.read_bytes() for path in study.iterdir()}
    fit = markov.calibrate(study, save=tmp_path / "fitted.xlsx")
    assert fit.fitted.item() == approx(0.3, rel=1e-6)
    assert fit.flag.item() == ""
    assert before == {path: path.read_bytes() for path in study.iterdir()}
    drawn = markov.psa(tmp_path / "fitted.xlsx", draws=4000, sampling="lhs").parameter_draws.values
    assert [drawn.mean(), drawn.std()] == approx([0.3, 0.01], rel=0.01)
    assert markov.load(tmp_path / "fitted.xlsx").inputs["p_death"].text("basis") == "calibrated"


def test_a_validation_target_is_never_fitted_to(make):
    targets = LINEAR + "\nOther | entries_to_Dead | 0.6 | 0.0001 | validation | 0 | 0"
    study = make(Parameters=HEAD + "p_death | 0.1 | 0.01 | 0.9" + FIXED, Targets=targets)
    assert markov.calibrate(study).fitted.item() == approx(0.3, rel=1e-6)
    errors = markov.validate(study)
    assert errors.summary_role.values.tolist() == ["calibration", "validation"]
    assert errors.worst_error.values == approx([0.2, 0.5])


def test_flags(make):
    parameters = HEAD + "p_death | 0.1 | 0.01 | 0.2 \n idle | 1 | 0.1 | 10" + FIXED
    fit = markov.calibrate(make(Parameters=parameters, Targets=LINEAR))
    assert fit.flag.values.tolist() == ["at a bound", "not identified"]


def test_parameters_that_trade_off_are_drawn_together(make, tmp_path):
    parameters = HEAD + "a | 0.5 | 0.3 | 0.9 \n b | 0.5 | 0.3 | 0.9 \n p_death | a*b" + FIXED
    targets = LINEAR.replace("0.01", "0.002") + "\nFirst | a | 0.6 | 0.02 | calibration"
    first = markov.calibrate(make(Parameters=parameters, Targets=targets), save=tmp_path / "fitted", seed=5)
    assert first.equals(markov.calibrate(make(Parameters=parameters, Targets=targets), seed=5))
    a, b = markov.psa(tmp_path / "fitted", draws=2000).parameter_draws.values
    assert np.corrcoef(a, b)[0, 1] < -0.95
    assert (a * b).std() == approx(0.002, rel=0.15)


def test_nothing_to_fit(make):
    assert "No parameter is marked" in refusal(markov.calibrate, make(Targets=LINEAR))
    assert "No target" in refusal(markov.calibrate, make(Parameters=HEAD + "p_death | 0.1 | 0 | 1" + FIXED))


def test_another_countrys_life_table_and_incidence(tmp_path):
    """The incidence is made from known onset rates, which the fit must find again."""
    folder = markov.new("us-screening", tmp_path / "elsewhere")
    bands = [(f"{age}-{age + 4}", 5 * 1.09**age) for age in range(0, 100, 5)]
    write_table(folder / "life_table.csv", [("age", "total (rate per 100,000)"), *bands, ("100+", 45_000)])
    truth = {"onset_20": 0.003, "onset_40": 0.012, "onset_55": 0.03, "onset_70": 0.035, "onset_85": 0.03}
    targets = read_table(folder / "Targets.csv")[:1]
    write_table(folder / "Targets.csv", [list(targets[0]), (targets[0] | {"sd": "0.002*value"}).values()])
    ages = [f"{age}-{age + 4}" for age in range(25, 100, 5)]
    write_table(folder / "incidence.csv", [("age", "rate_per_100k"), *((band, 1) for band in ages)])
    made = markov.validate(markov.load(folder, overrides=truth | {"alternatives": "Base case"})).model.values
    with (folder / "incidence.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("age", "rate_per_100k"), *zip(ages, made, strict=True)])

    fit = markov.calibrate(folder, starts=2, save=tmp_path / "fitted.xlsx")
    assert fit.fitted.values == approx(list(truth.values()), rel=0.01)
    known = markov.run(markov.load(folder, overrides=truth))
    assert markov.run(tmp_path / "fitted.xlsx").cost.values == approx(known.cost.values, rel=0.002)

"""The published studies, to the accuracy that was set as the aim. docs/validation.md explains the misses."""

import numpy as np
import pytest

import markov


def missed(reason):
    return pytest.mark.xfail(reason=f"A known miss: {reason}", strict=True)


def errors(result, name, variant="Base case", *, role="validation", relative=True):
    own = result.isel(target=(result["name"] == name) & (result.variant == variant) & (result.role == role))
    assert own.sizes["target"]
    return (abs(own.model - own.published) / (own.published if relative else 1)).values


def figure(result, name):
    return result.model.values[result["name"] == name]


HISTORIES = ("miscan-like", "simcrc-like", "crcspin-like")


@pytest.fixture(scope="module")
def task_force():
    return markov.validate("uspstf-2021")


@pytest.mark.xdist_group("task force")
class TestTheTaskForce:
    @pytest.mark.parametrize("history", HISTORIES)
    def test_strategies_that_were_not_fitted(self, task_force, history):
        aims = {
            "Life years gained": (0.02, 0.05),
            "QALYs gained": (0.02, 0.06),
            "Colonoscopies": (0.025, 0.06),
        }
        for name, aim in aims.items():
            assert (np.quantile(errors(task_force, name, history), [0.5, 0.95]) <= aim).all(), name
        for name, aim in (("Cancer cases", 3.5), ("Cancer deaths", 1.3)):
            assert np.quantile(errors(task_force, name, history, relative=False), 0.95) <= aim, name

    @pytest.mark.parametrize("history", HISTORIES)
    def test_the_unscreened_by_race_and_sex(self, task_force, history):
        assert errors(task_force, "Life expectancy at 40", history, relative=False).max() <= 0.15
        for name in ("Unscreened cases", "Unscreened deaths"):
            for role in ("calibration", "validation"):
                assert errors(task_force, name, history, role=role, relative=False).max() <= 3

    @pytest.mark.parametrize("history", [pytest.param(HISTORIES[0], marks=missed("86%")), *HISTORIES[1:]])
    def test_the_verdict_on_efficiency(self, task_force, history):
        assert errors(task_force, "Efficient or near efficient", history, relative=False).mean() <= 0.1

    def test_advanced_adenomas_at_60(self, task_force):
        assert figure(task_force, "Advanced adenoma at 60") == pytest.approx([0.07] * 3, abs=0.03)

    @missed("one of three")
    def test_the_uk_trial(self, task_force):
        ratios = figure(task_force, "UK trial: incidence ratio")
        assert ((ratios >= 0.59) & (ratios <= 0.71)).sum() >= 2


def test_canada():
    result = markov.validate("canada-2010")
    assert errors(result, "Cost a person", role="calibration").max() <= 0.05
    assert (errors(result, "QALYs gained per 100,000", role="calibration") <= 0.1).sum() >= 8
    assert not errors(result, "Conclusions: preferred").any()
    assert not errors(result, "Conclusions: dominated").any()


@pytest.fixture(scope="module")
def stratified():
    return markov.validate("risk-stratified-2023")


@pytest.mark.xdist_group("stratified")
class TestStratification:
    def test_no_screening_and_uniform_colonoscopy(self, stratified):
        own = stratified.isel(target=stratified.label.isin(["No screening", "Uniform"]))
        for name in ("Colonoscopies", "Cancer cases", "QALYs gained", "Cost"):
            assert errors(own, name).max() <= 0.1
        assert 0 < figure(stratified, "QALY gain at the same cost") < 0.03

    @missed("52%")
    def test_the_share_whose_advice_changes(self, stratified):
        assert 0.55 <= figure(stratified, "Advice changed") <= 0.75

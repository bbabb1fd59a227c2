"""Everyone is diagnosed in the first year, at 50, and nobody dies of another cause."""

import pytest
from pytest import approx

import markov
from tests.models.screening.small import small_study


def run(folder, care, settings=None, **overrides):
    path = small_study(folder, settings, Cancer_care=f"stage | years at risk | death | {care}")
    return markov.run(markov.load(path, overrides={"cancers": 1} | overrides), detail=True)


def yearly_cost(result):
    return result.by_age.sel(measure="cost").values[0, :-1]


def test_the_age_at_diagnosis_stays_what_it_was(tmp_path):
    result = run(tmp_path, "initial cost \n I | 3 | IF(age_at_diagnosis=50, 0.1, 0.5) | 0")
    assert result.cancer_deaths.item() == approx(1 - 0.9**3)


def test_a_relapse_begins_with_initial_care(tmp_path):
    care = """initial cost | continuing cost | relapse | relapse to
        I | 1 | 0 | 0 | 0 | 0.25 | back \n back | 9 | 0 | 1000 | 100"""
    assert yearly_cost(run(tmp_path, care)) == approx([0, 250, 25, 25, 25, 25, 25, 25])


def test_survivors_have_a_colonoscopy_at_the_end_of_each_interval(tmp_path):
    result = run(tmp_path, "initial cost | survivor colonoscopy \n I | 2 | 0 | 0 | 3", price=1)
    assert yearly_cost(result) == approx([1, 0, 0, 0, 1, 0, 0, 1])  # the first makes the diagnosis


@pytest.mark.parametrize(("correction", "lived"), [("start", 1), ("trapezoid", 0.5), ("end", 0)])
def test_those_who_die_have_care_for_as_long_as_they_count_as_alive(tmp_path, correction, lived):
    result = run(tmp_path, "initial cost \n I | 5 | 1 | 1000", {"correction": correction})
    assert [result.life_years.item(), result.cost.item()] == approx([lived, 1000 * lived])

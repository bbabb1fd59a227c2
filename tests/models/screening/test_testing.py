import pytest
from pytest import approx

import markov
from tests.models.screening.small import small_study


@pytest.mark.parametrize(("last", "visits"), [(54, [50, 52]), (55, [50, 52, 55])])
def test_a_visit_may_fall_at_the_end_age_of_surveillance(tmp_path, last, visits):
    path = small_study(tmp_path, {"surveillance_end_age": last})
    result = markov.run(markov.load(path, overrides={"polyps": 1}, strategies=["COL at 50"]))
    assert result.colonoscopies.values == approx([0, len(visits)])


def test_a_test_that_removes_a_polyp_itself_refers_nobody_and_prevents_cancer(tmp_path):
    tests = """name | per | specificity | sensitivity polyp | sensitivity cancer | cost | removes
        COL | lesion | 1 | 1 | 1 | 0 \n SIG | lesion | 1 | 0.75 | 1 | 0 | polyp"""
    study = markov.load(
        small_study(tmp_path, Tests=tests),
        overrides={"polyps": 0.4, "malignancy": 1},
        strategies=["SIG at 50"],
    )
    result = markov.run(study)
    assert result.cancer_cases.values == approx([0.4, 0.1])
    assert result.colonoscopies.values == approx([0.4, 0.1])  # only those for symptoms

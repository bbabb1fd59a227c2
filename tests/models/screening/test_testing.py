import pytest
from pytest import approx

import markov
from tests.models.screening.small import small_study


@pytest.mark.parametrize(("last", "visits"), [(54, [50, 52]), (55, [50, 52, 55])])
def test_a_visit_may_fall_at_the_end_age_of_surveillance(tmp_path, last, visits):
    path = small_study(tmp_path, {"surveillance_end_age": last})
    result = markov.run(markov.load(path, overrides={"polyps": 1}, strategies=["COL at 50"]))
    assert result.colonoscopies.values == approx([0, len(visits)])

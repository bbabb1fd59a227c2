from pytest import approx

import markov
from tests.models.screening.small import small_study


def test_a_repeated_colonoscopy_has_its_risks_again(tmp_path):
    harms = "name | after | probability | death | cost \n Perforation | COL | 0.01 | 0.001 | 500"
    path = small_study(tmp_path, {"colonoscopy_repeats": 0.2}, Complications=harms)
    result = markov.run(markov.load(path, strategies=["COL at 50"])).isel(strategy=1)
    assert [result.complications, result.cancer_deaths, result.cost] == approx([0.012, 0.0012, 6])


def test_a_loss_of_qalys_is_weighted_by_age_as_the_years_are(tmp_path):
    harms = "name | after | probability | qaly loss \n Perforation | COL | 0.1 | 0.5"
    path = small_study(tmp_path, {"age_weight": "IF(age < 52, 0.9, 0.8)"}, Complications=harms)
    result = markov.run(markov.load(path, strategies=["COL at 50", "COL at 53"]))
    assert result.qalys_gained.values == approx([0, -0.05 * 0.9, -0.05 * 0.8])

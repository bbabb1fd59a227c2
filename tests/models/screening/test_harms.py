from pytest import approx

import markov
from tests.models.screening.small import small_study


def test_a_repeated_colonoscopy_has_its_risks_again(tmp_path):
    harms = "name | after | probability | death | cost \n Perforation | COL | 0.01 | 0.001 | 500"
    path = small_study(tmp_path, {"colonoscopy_repeats": 0.2}, Complications=harms)
    result = markov.run(markov.load(path, strategies=["COL at 50"])).isel(strategy=1)
    assert [result.complications, result.cancer_deaths, result.cost] == approx([0.012, 0.0012, 6])

import pytest

from markov.errors import FormulaError
from markov.models.screening.schedule import parse_history, parse_schedule

TESTS = ["COL", "FIT", "SIG", "sDNA-FIT"]


def due(**ages):
    return {(age, test.replace("_", "-")) for test, own in ages.items() for age in own}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no screening", {}),
        ("COL 45-80, 15", {"COL": [45, 60, 75]}),
        ("col  45–60,10", {"COL": [45, 55]}),
        ("COL at 50, 62", {"COL": [50, 62]}),
        ("COL at start", {"COL": [40]}),
        ("sDNA-FIT 50 to 56 every 3 years", {"sDNA_FIT": [50, 53, 56]}),
        ("SIG+FIT 50-60, 10_5", {"SIG": [50, 60], "FIT": [50, 55, 60]}),
        ("FIT 45-46, 1; COL 50-60, 10", {"FIT": [45, 46], "COL": [50, 60]}),
    ],
)
def test_schedules(text, expected):
    assert parse_schedule(text, TESTS, 40) == due(**expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("FIT 45-75", "not a schedule"),
        ("FIT 45-75, 0", "1 year or more"),
        ("FIT 45-75, 1.5", "not a schedule"),
        ("SIG+FIT 45-75, 10", "for each test"),
        ("FIT 75-45, 1", "ends before it starts"),
        ("FIT 45-750, 1", "limit of 120"),
        ("CTC at 50", "no test 'CTC'"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parse_schedule(text, TESTS, 40)


def test_histories():
    assert parse_history("COL 10; FIT 1 3-5", TESTS) == due(COL=[10], FIT=[1, 3, 4, 5])
    assert not parse_history("None", TESTS)

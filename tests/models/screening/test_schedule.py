import pytest

from markov.errors import FormulaError
from markov.models.screening.schedule import in_words, parse_ages, parse_history, parse_schedule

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
        ("COL once at 55", {"COL": [55]}),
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
        ("COL once at 50, 60", "says once"),
        ("CTC at 50", "no test 'CTC'"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parse_schedule(text, TESTS, 40)


def test_histories():
    assert parse_history("COL 10; FIT 1 3-5", TESTS) == due(COL=[10], FIT=[1, 3, 4, 5])
    assert not parse_history("None", TESTS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("FIT 45-75, 1", "FIT every year from 45 to 75"),
        ("COL 50-75, 10", "COL every 10 years from 50 to 70"),
        ("COL at 55", "COL once at 55"),
        ("COL at 50, 55, 70", "COL at 50, 55 and 70"),
        ("FIT 45-49, 1; COL 50-60, 10", "FIT every year from 45 to 49, then COL at 50 and 60"),
        ("SIG+FIT 50-70, 10_2", "FIT every 2 years from 50 to 70, with SIG every 10 years from 50 to 70"),
        ("No screening", "No screening"),
    ],
)
def test_schedules_in_words(text, words):
    assert in_words(parse_schedule(text, TESTS, 40)) == words


def test_ages_at_entry():
    assert parse_ages("55-64") == [57, 62]
    assert parse_ages("67; 63") == [63, 67]
    with pytest.raises(FormulaError, match="not ages"):
        parse_ages("64-55")

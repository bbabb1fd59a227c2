"""What a screening study reports."""

from markov.models.screening.order import in_order
from markov.study.files.sheet import key
from markov.study.study import Study

COUNTS = ("cancer_cases", "cancer_deaths", "colonoscopies", "screening_colonoscopies", "complications")
# Against no screening: the outcome that each is a difference in, and its sign.
GAINS = {
    "life_years_gained": ("life_years", 1),
    "qalys_gained": ("qalys", 1),
    "cancer_cases_averted": ("cancer_cases", -1),
    "cancer_deaths_averted": ("cancer_deaths", -1),
}


def test_counts(study: Study) -> list[str]:
    tests = [row["name"] for row in in_order(study, "Tests") if row["name"] and not row["trial_only"]]
    return [f"tests_{name}" for name in tests if key(name) != key(study.scope.text("colonoscopy"))]


def outcome_names(study: Study) -> list[str]:
    gains = list(GAINS)
    return ["cost", "life_years", "qalys", *gains[:2], *COUNTS, *test_counts(study), *gains[2:]]

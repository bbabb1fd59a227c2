"""The cohort model agrees, within sampling error, with a simulation that shares no code with it."""

from functools import cache

import numpy as np
import pytest

import markov
from tests.models.screening.microsimulation import (
    COL,
    END_AGE,
    FIT,
    SIG,
    Disease,
    Programme,
    class_means,
    read_mortality,
    simulate,
)

PEOPLE = 200_000
TOLERANCE = 4  # Standard errors.

# A natural history of the test's own, so that calibration can't move it. Its risk is high, so that
# events are common. `high_risk_disease` repeats these rows as arrays.
RISK_VARIANCE, RISK_CUTS, HAZARD_RATIO = 1.5, (40, 75, 95), 1.2
DECADES = "(MIN(age,85)-60)/10"
ONSET = f"0.08*risk*site_share*EXP(0.3*{DECADES})"
GROWTH = f"risk^0.4*EXP(0.2*{DECADES})"
MALIGNANCY = f"risk^0.4*EXP(0.1*{DECADES})"
TABLES = {
    "Sites": "name,share\ndistal,0.6\nproximal,0.4\n",
    "Lesions": """\
name,kind,detection class,finding,multiple finding,multiple share,residual lesion,residual share
small polyp,polyp,small,1-2 polyps,3-4 polyps,1-EXP(-0.3*risk),small polyp,1-EXP(-0.1*risk)
medium polyp,polyp,medium,1-2 polyps,3-4 polyps,1-EXP(-0.3*risk),small polyp,1-EXP(-0.2*risk)
advanced adenoma,polyp,advanced,high risk,,,small polyp,1-EXP(-0.3*risk)
I,cancer,cancer,,,,,
II,cancer,cancer,,,,,
III,cancer,cancer,,,,,
IV,cancer,cancer,,,,,
""",
    "Progression": f"""\
from,to,rate,probability
none,small polyp,"{ONSET}",
small polyp,medium polyp,"0.12*{GROWTH}",
medium polyp,advanced adenoma,"0.1*{GROWTH}",
medium polyp,I,"0.01*{MALIGNANCY}",
advanced adenoma,I,"0.05*{MALIGNANCY}",
any,I,"0.04*{ONSET}",
I,II,,0.35
II,III,,0.45
III,IV,,0.4
I,diagnosed,,0.1
II,diagnosed,,0.25
III,diagnosed,,0.4
IV,diagnosed,,0.9
""",
}

SCHEDULES = {
    "No screening": {},
    "FIT 45-75, 1": {FIT: range(45, 76)},
    "COL 45-75, 10": {COL: range(45, 76, 10)},
    "SIG+FIT 45-75, 10_2": {SIG: range(45, 76, 10), FIT: range(45, 76, 2)},
    "FIT 45-49, 1; COL 50-80, 10": {FIT: range(45, 50), COL: range(50, 81, 10)},
    "COL at 45; FIT 50-85, 1": {COL: [45], FIT: range(50, 86)},
}
# The real risk of death would give a handful of events, too few to estimate a standard error from.
FULL = Programme(polypectomy_death=0.005)
IMPERFECT = FULL._replace(
    never_take_part=0.2, attendance=0.65, follow_up_attendance=0.75, surveillance_attendance=0.5
)


def high_risk_disease(folder):
    means = class_means(RISK_VARIANCE, RISK_CUTS)
    risk, age, site_share = np.meshgrid(means, np.arange(END_AGE), [0.6, 0.4], indexing="ij")
    decades = (np.minimum(age, 85) - 60) / 10
    onset = 0.08 * risk * site_share * np.exp(0.3 * decades)
    growth = risk**0.4 * np.exp(0.2 * decades)
    malignancy = risk**0.4 * np.exp(0.1 * decades)
    grows = np.stack([onset, 0.12 * growth, 0.1 * growth, 0 * growth], axis=-1)
    turns_malignant = np.multiply.outer(malignancy, [0, 0, 0.01, 0.05]) + 0.04 * onset[..., None]
    cancer_death, other_death = read_mortality(folder, HAZARD_RATIO)
    return Disease(
        risk_cuts=np.array(RISK_CUTS) / 100,
        grows=1 - np.exp(-grows),
        turns_malignant=1 - np.exp(-turns_malignant),
        advances=np.array([0.35, 0.45, 0.4, 0]),
        symptoms=np.array([0.1, 0.25, 0.4, 0.9]),
        many=1 - np.exp(-0.3 * means),
        residual=1 - np.exp(-np.outer(means, [0, 0.1, 0.2, 0.3])),
        cancer_death=cancer_death,
        other_death=other_death,
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("microsimulation") / "study"
    markov.new("us-screening", folder)
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def cohort_outcomes(folder, strategy, programme, **overrides):
    """Outcomes for one person: the totals, and their parts as "outcome: category"."""
    overrides = {
        "risk_variance": RISK_VARIANCE,
        "risk_cuts": "; ".join(map(str, RISK_CUTS)),
        "survival_hazard_ratio": HAZARD_RATIO,
        **programme._asdict(),
        **overrides,
    }
    study = markov.load(folder, overrides=overrides, strategies=[strategy])
    result = markov.run(study, detail=True).sel(strategy=strategy)
    names = zip(result.category_outcome.values, result.category_name.values, strict=True)
    outcomes = dict(zip(map(": ".join, names), result.by_category.values, strict=True))
    outcomes |= {name: result[name].item() for name in result.outcome.values}
    return {name: value / 1000 for name, value in outcomes.items()}


@cache
def simulated_outcomes(folder, strategy, programme):
    """The mean of each outcome and its standard error."""
    seed = [*SCHEDULES].index(strategy)
    outcomes = simulate(high_risk_disease(folder), programme, SCHEDULES[strategy], PEOPLE, seed)
    return {name: (each.mean(), each.std(ddof=1) / np.sqrt(PEOPLE)) for name, each in outcomes.items()}


def disagreements(folder, strategy, programme, **overrides):
    """The outcomes that differ by more than chance. `overrides` change the cohort model alone."""
    cohort = cohort_outcomes(folder, strategy, programme, **overrides)
    return {
        name: f"cohort {cohort.get(name, 0):.6g}, simulated {mean:.6g} ± {error:.2g}"
        for name, (mean, error) in simulated_outcomes(folder, strategy, programme).items()
        if not abs(cohort.get(name, 0) - mean) <= TOLERANCE * error
    }


@pytest.mark.parametrize("strategy", SCHEDULES)
def test_agrees_at_full_adherence(folder, strategy):
    assert disagreements(folder, strategy, FULL) == {}


def test_agrees_at_imperfect_adherence(folder):
    assert disagreements(folder, "SIG+FIT 45-75, 10_2", IMPERFECT) == {}


@pytest.mark.parametrize(
    ("change", "outcomes"),
    [
        ({"surveillance": 0}, {"colonoscopies", "cancer_cases"}),
        ({"rescreen_years": 9}, {"tests_FIT"}),
        ({"terminal_years": 0.75}, {"cost: Terminal care, cancer"}),
    ],
    ids=["no surveillance", "earlier rescreening", "shorter terminal care"],
)
def test_a_different_model_disagrees(folder, change, outcomes):
    assert outcomes <= disagreements(folder, "FIT 45-75, 1", FULL, **change).keys()

"""The US screening model, one person at a time: an oracle for the cohort model.

It imports nothing from `markov`. Tests, prices and QALY losses are written out here, and only the life
table and cancer survival are read from the study. Where the cohort model has tunnels and flows, this
keeps each person's dates, and books cancer care once the life is over.
"""

import csv
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.stats import gamma

ONSET_AGE, START_AGE, END_AGE, NEVER = 20, 45, 100, 999
DISCOUNT = 1.03 ** -np.arange(END_AGE - START_AGE + 1.0)
STAGES = ("I", "II", "III", "IV")
NONE, INDOLENT, SMALL, SERRATED, MEDIUM, ADVANCED, CANCER = range(7)  # What a place holds.
SITE = np.array([0, 1, 1])  # Of each place: distal, proximal, and proximal again for a serrated lesion.
LARGER = np.array([SMALL, SMALL, MEDIUM, SERRATED, ADVANCED, ADVANCED])
SMALLER = np.array([NONE, NONE, NONE, NONE, SMALL, MEDIUM])
USUAL, OFTEN_MISSED, OFTEN_POSITIVE = range(3)
NORMAL, FEW, MANY, HIGH_RISK, MALIGNANT = range(5)  # What a colonoscopy finds.
FIT, SIG, COL = range(3)  # In the order in which they are done within a year.
SCREENING, FOLLOW_UP, SURVEILLANCE, DIAGNOSTIC = range(4)

# Tests, by FIT, SIG and COL. Prices are for under 65, then for 65 and over.
SPECIFICITY = np.array([0.97, 0.87, 0.86])
SENSITIVITY = np.array([[0, *3 * [0.03], 0.15, 0.22, 0.74], *2 * [[0, *3 * [0.75], 0.85, 0.95, 0.95]]])
REACH = np.array([[1, 1], [1, 0], [1, 0.97]])  # Distal, proximal.
TEST_LOSS = np.array([[0.000063, 0.001330], [0.000147, 0.001415], [0.000496, 0.001401]])
TEST_PRICE = np.array([[23.79, 21.82], [300 * 1.35, 300]])
COLONOSCOPY_PRICE = np.array([[1330.14, 898.10], [1330.14, 847.07], [1330.14, 845.53], [1330.14, 847.07]])
REMOVAL_PRICE = np.array([1760.68, 1222.71])
REPEATED = 0.05
INTERVAL = np.array([[10, 5], [7, 5], [3, 3], [3, 3]])  # By finding, and whether the last was high risk.

# Complications: serious gastrointestinal, other gastrointestinal and cardiovascular.
LOGIT = np.array([[9.27953, 10.78719, 0.06105], [8.81404, 9.61197, 0.05903], [9.09053, 9.38297, 0.07056]])
COMPLICATION_LOSS = np.array([0.005479, 0.002740, 0.004795])
COMPLICATION_PRICE = np.array([[10914, 8085], [8256, 6116], [8889, 6584]])

# A year of care, by phase and stage.
INITIAL, CONTINUING, TERMINAL_CANCER, TERMINAL_OTHER = range(4)
LATER_LOSS = [0.05, 0.05, 0.24, 0.70]
CARE_LOSS = np.array([[0.12, 0.18, 0.24, 0.70], LATER_LOSS, 4 * [0.70], LATER_LOSS])
CARE_PRICE = np.array(
    [
        [[51774, 38351], [73418, 54384], [106670, 79015], [158511, 117416]],
        [[5328, 3946], [6196, 4590], [9586, 7101], [45444, 33662]],
        [[104483, 77395], [117777, 87242], [123305, 91337], [155054, 114855]],
        [[27440, 20326], [29528, 21872], [40367, 29901], [97101, 71926]],
    ]
)

KINDS = [f"{kind} colonoscopy" for kind in ("Screening", "Follow-up", "Surveillance", "Diagnostic")]
PHASES = ["Initial care", "Continuing care", "Terminal care, cancer", "Terminal care, other cause"]
SPENDING = [*KINDS, *PHASES, "Screening tests", "Complications"]
CARE, TESTING, HARMS = 4, 8, 9
COLUMNS = [
    *("tests_FIT", "tests_SIG", "complications", "life_years"),
    *(f"colonoscopies: {kind}" for kind in KINDS),
    *(f"cancer_cases: Stage {stage}" for stage in STAGES),
    *(f"cancer_deaths: Stage {stage}" for stage in STAGES),
    "cancer_deaths: Complications",
    *(f"cost: {item}" for item in SPENDING),
    *(f"qalys: {item}" for item in SPENDING),
]
MONITORED = [
    *("invitations", "participants", "positive_tests", "advanced_adenomas_found", "interval_cancers"),
    *(f"found_{stage.lower()}" for stage in STAGES),
    *("deaths_distal", "deaths_proximal"),
    *(f"onsets_from_{polyp}" for polyp in ("none", "serrated_lesion", "medium_polyp", "advanced_adenoma")),
]
INVITED, TOOK_PART, POSITIVE, ADVANCED_FOUND, INTERVAL_CANCER, FOUND = range(len(COLUMNS), len(COLUMNS) + 6)
DEATH_AT, ORIGIN = FOUND + 4, FOUND + 6
COLUMNS += MONITORED
COMPLICATIONS, LIFE_YEARS, COLONOSCOPIES, CASES, DEATHS, KILLED, COST, QALYS = 2, 3, 4, 8, 12, 16, 17, 27


class Disease(NamedTuple):
    """Yearly probabilities, unless they are of a test."""

    risk_cuts: np.ndarray  # The share of people below each boundary between classes.
    grows: np.ndarray  # By risk class, age, place and lesion.
    shrinks: np.ndarray
    turns_malignant: np.ndarray
    from_nothing: np.ndarray  # The share of those cancers that the lesion had no part in.
    indolent_onset: np.ndarray  # By risk class, age and place.
    left_behind: int  # What a cleared site may keep.
    traits: np.ndarray  # The share of people below each boundary between them.
    false_positive: np.ndarray  # FIT, by trait.
    bleeds: np.ndarray  # FIT, by trait and lesion; the stages of cancer come last.
    advances: np.ndarray  # By stage.
    symptoms: np.ndarray  # By stage.
    many: np.ndarray  # By risk class: lesser polyps number three or more.
    residual: np.ndarray  # By risk class and lesion: a cleared site keeps a small polyp.
    cancer_death: np.ndarray  # By stage, age when the clock starts and years since.
    other_death: np.ndarray  # By age.


class Programme(NamedTuple):
    """The settings of the same names."""

    polypectomy_death: float
    never_take_part: float = 0.0
    attendance: float = 1.0
    follow_up_attendance: float = 1.0
    surveillance_attendance: float = 1.0


def class_means(variance, percentiles):
    """The mean risk in each class of a gamma risk with mean 1."""
    risk = gamma(1 / variance, scale=variance)
    edges = np.array([0, *percentiles, 100]) / 100
    return np.diff(gamma.cdf(risk.ppf(edges), 1 / variance + 1, scale=variance)) / np.diff(edges)


def read_mortality(folder, hazard_ratio):
    """`cancer_death` and `other_death`, for both sexes together."""
    with (folder / "life_table.csv").open(encoding="utf-8-sig") as file:
        other = np.array([float(row["total"]) for row in csv.DictReader(file)])
    bands = {"<50": (0, 50), "50-59": (50, 60), "60-69": (60, 70), "70-79": (70, 80), "80+": (80, END_AGE)}
    survival = np.ones((4, END_AGE, END_AGE))
    with (folder / "cancer_survival.csv").open(encoding="utf-8-sig") as file:
        for row in sorted(csv.DictReader(file), key=lambda row: int(row["year"])):
            if row["sex"] == "both":
                ages = slice(*bands[row["age_at_diagnosis"]])
                survival[STAGES.index(row["stage"]), ages, int(row["year"]) :] = float(row["survival"])
    return 1 - (survival[..., 1:] / survival[..., :-1]) ** hazard_ratio, other


@njit
def chance(probability):
    return probability > 0 and (probability >= 1 or np.random.random() < probability)


@njit(_nrt=False)  # Counting references to the arrays slows the simulation markedly.
def progress(out, disease, risk, age, sites, stage):
    """A year of natural history: the preclinical stage (-1 for none), and whether it causes symptoms."""
    if stage >= 0:
        stage += chance(disease.advances[stage])
    else:
        for place in range(3):
            lesion = sites[place]
            if chance(disease.turns_malignant[risk, age, place, lesion]):
                origin = 0 if chance(disease.from_nothing[risk, age, place, lesion]) else lesion - SMALL
                out[ORIGIN + origin] += age >= START_AGE
                sites[0] = sites[1] = sites[2] = NONE
                sites[place], stage = CANCER, 0
                break
            draw, grows = np.random.random(), disease.grows[risk, age, place, lesion]
            if draw < grows:
                sites[place] = SERRATED if place == 2 else LARGER[lesion]
            elif draw < grows + disease.shrinks[risk, age, place, lesion]:
                sites[place] = SMALLER[lesion]
            elif lesion == NONE and chance(disease.indolent_onset[risk, age, place]):
                sites[place] = INDOLENT
    return stage, stage >= 0 and chance(disease.symptoms[stage])


@njit
def book(out, item, discount, cost, loss):
    out[COST + item] += discount * cost
    out[QALYS + item] -= discount * loss


@njit
def screen(out, disease, trait, test, age, sites, stage):
    """Whether a FIT or a sigmoidoscopy is positive."""
    if test == FIT:
        worst = sites.max() + max(stage, 0)
        positive = chance(disease.false_positive[trait]) or chance(disease.bleeds[trait, worst])
    else:
        positive = chance(1 - SPECIFICITY[test])
        for place in range(3):
            positive |= chance(REACH[test, SITE[place]] * SENSITIVITY[test, sites[place]])
    out[POSITIVE] += positive
    out[test] += 1
    price, loss = TEST_PRICE[test, int(age >= 65)], TEST_LOSS[test, int(positive)]
    book(out, TESTING, DISCOUNT[age - START_AGE], price, loss)
    return positive


@njit
def polypectomy(out, age, fatality):
    """Book its complications, and say whether it kills."""
    for event in range(3):
        a, b, c = LOGIT[event, 0], LOGIT[event, 1], LOGIT[event, 2]
        if chance(1 / (np.exp(a - c * age) + 1) - 1 / (np.exp(b - c * age) + 1)):
            out[COMPLICATIONS] += 1
            price = COMPLICATION_PRICE[event, int(age >= 65)]
            book(out, HARMS, DISCOUNT[age - START_AGE], price, COMPLICATION_LOSS[event])
    return chance(fatality)


@njit
def colonoscopy(out, kind, disease, risk, age, sites, fatality):
    """The finding, and whether the examination kills."""
    worst = NONE
    for place in range(3):
        lesion = sites[place]
        if chance(REACH[COL, SITE[place]] * SENSITIVITY[COL, lesion]):
            worst = max(worst, lesion)
            if lesion != CANCER:
                sites[place] = disease.left_behind if chance(disease.residual[risk, lesion]) else NONE
    removal = worst != NONE or chance(1 - SPECIFICITY[COL])
    discount, price = DISCOUNT[age - START_AGE], COLONOSCOPY_PRICE[kind, int(age >= 65)]
    if chance(REPEATED):  # The attempt that fails finds and removes nothing.
        out[COLONOSCOPIES + kind] += 1
        book(out, kind, discount, price, TEST_LOSS[COL, 0])
    out[COLONOSCOPIES + kind] += 1
    price = REMOVAL_PRICE[int(age >= 65)] if removal else price
    book(out, kind, discount, price, TEST_LOSS[COL, int(worst != NONE)])
    killed = removal and polypectomy(out, age, fatality)
    out[ADVANCED_FOUND] += worst == ADVANCED and kind != SURVEILLANCE
    if worst == SERRATED:
        return HIGH_RISK if chance(0.2) else FEW, killed
    if worst in (INDOLENT, SMALL, MEDIUM):
        return MANY if chance(disease.many[risk]) else FEW, killed
    return NORMAL if worst == NONE else HIGH_RISK if worst == ADVANCED else MALIGNANT, killed


@njit
def book_care(out, phase, stage, age, years):
    weight = years * DISCOUNT[age - START_AGE] / 1.03**0.5
    book(out, CARE + phase, weight, CARE_PRICE[phase, stage, int(age >= 65)], CARE_LOSS[phase, stage])


@njit
def care(out, stage, diagnosed, last_age, terminal):
    """Care from the start of the year of diagnosis, to the middle of the last if `terminal` is a phase."""
    for age in range(diagnosed, last_age + 1):
        if age < last_age or terminal < 0:
            book_care(out, INITIAL if age == diagnosed else CONTINUING, stage, age, 1.0)
        elif age == diagnosed:
            book_care(out, terminal, stage, age, 0.5)
        else:  # The second half of the year before was terminal too. It is put right in the year of death.
            book_care(out, terminal, stage, age, 1.0)
            book_care(out, INITIAL if age - 1 == diagnosed else CONTINUING, stage, age, -0.5)


@njit
def live(out, disease, programme, offered, closed):
    """One life, added to `out`. From the age `closed`, no cancer is an interval cancer."""
    symptoms = True
    while symptoms:  # Draw until someone reaches the start undiagnosed. Other deaths select nobody.
        risk = np.sum(disease.risk_cuts < np.random.random())
        sites, stage = np.zeros(3, np.int64), -1
        for age in range(ONSET_AGE, START_AGE):
            stage, symptoms = progress(out, disease, risk, age, sites, stage)
            if symptoms:
                break
    trait, declines = np.sum(disease.traits < np.random.random()), chance(programme.never_take_part)
    eligible, negative = NEVER if declines else START_AGE, False
    visit = diagnosed = clock = NEVER  # The ages of the next surveillance, of diagnosis and of symptoms.
    last, found_at, terminal = NORMAL, -1, -1
    for age in range(START_AGE, END_AGE):
        kind, killed = -1, False
        is_round = offered[FIT, age] or offered[SIG, age] or offered[COL, age]
        negative = negative and not is_round and age < closed
        out[INVITED] += is_round and diagnosed == NEVER and (declines or age >= eligible)
        if diagnosed == NEVER and age >= eligible and chance(programme.attendance):
            out[TOOK_PART] += is_round
            negative = negative or is_round
            for test in (FIT, SIG, COL):
                if offered[test, age] and test == COL:
                    kind = SCREENING
                elif offered[test, age] and screen(out, disease, trait, test, age, sites, stage):
                    negative = False
                    kind = FOLLOW_UP if chance(programme.follow_up_attendance) else -1
                    break
        elif diagnosed == NEVER and age >= visit and chance(programme.surveillance_attendance):
            kind = SURVEILLANCE
        if kind >= 0:
            finding, killed = colonoscopy(out, kind, disease, risk, age, sites, programme.polypectomy_death)
            negative = negative and finding == NORMAL
            if finding == MALIGNANT:
                out[FOUND + stage] = kind != SURVEILLANCE
                diagnosed, found_at = age, stage
            elif finding != NORMAL or kind == SURVEILLANCE:
                eligible, visit, last = NEVER, age + INTERVAL[finding, int(last == HIGH_RISK)], finding
                if finding == NORMAL and visit > 85:
                    visit = NEVER
            elif kind == FOLLOW_UP:
                eligible = age + 10

        if clock == NEVER and not killed:  # A cancer found early goes on unseen, to time its symptoms.
            stage, symptoms = progress(out, disease, risk, age, sites, stage)
            clock = age if symptoms else NEVER
            if symptoms and diagnosed == NEVER:
                diagnosed, found_at = age, stage
                out[COLONOSCOPIES + DIAGNOSTIC] += 1
                out[INTERVAL_CANCER] = negative
                price = COLONOSCOPY_PRICE[DIAGNOSTIC, int(age >= 65)]
                book(out, DIAGNOSTIC, DISCOUNT[age - START_AGE], price, TEST_LOSS[COL, 1])
                killed = polypectomy(out, age, programme.polypectomy_death)

        of_cancer = clock != NEVER and chance(disease.cancer_death[found_at, clock, age - clock])
        of_other = chance(disease.other_death[age])
        out[LIFE_YEARS] += DISCOUNT[age - START_AGE] / 2
        if killed:
            out[KILLED] = 1
            break
        if of_cancer or of_other:
            terminal = TERMINAL_CANCER if of_cancer and (not of_other or chance(0.5)) else TERMINAL_OTHER
            break
        out[LIFE_YEARS] += DISCOUNT[age + 1 - START_AGE] / 2
    if diagnosed != NEVER:
        out[CASES + found_at] = 1
        out[DEATHS + found_at] = terminal == TERMINAL_CANCER
        out[DEATH_AT + SITE[sites.argmax()]] = terminal == TERMINAL_CANCER
        if not killed:
            care(out, found_at, diagnosed, age, terminal)


@njit
def live_all(out, disease, programme, offered, closed, seed):
    np.random.seed(seed)
    for person in range(len(out)):
        live(out[person], disease, programme, offered, closed)


def simulate(disease, programme, schedule, people, seed):
    """Each outcome's value for each person. `schedule` gives the ages at which each test is offered."""
    offered = np.array([[age in schedule.get(test, ()) for age in range(END_AGE)] for test in range(3)])
    out = np.zeros((people, len(COLUMNS)))
    before, last = [0, 0, *np.flatnonzero(offered.any(axis=0))][-2:]
    live_all(out, disease, programme, offered, int(2 * last - before), seed)
    outcomes = dict(zip(COLUMNS, out.T, strict=True))
    for total in ("colonoscopies", "cancer_cases", "cancer_deaths", "cost", "qalys"):
        outcomes[total] = out @ np.array([name.startswith(f"{total}:") for name in COLUMNS], float)
    outcomes["qalys"] += outcomes["life_years"]
    outcomes["screening_colonoscopies"] = outcomes["colonoscopies: Screening colonoscopy"]
    return outcomes

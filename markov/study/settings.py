"""The settings that a study may give, with their defaults."""

from dataclasses import dataclass

from markov.engine.timeline import CLOCK, CORRECTIONS

FORMAT_VERSION = 1
REQUIRED = "required"


@dataclass(frozen=True)
class Setting:
    """`kind` is number, amount (not negative), probability or text. With no default, it may be absent."""

    name: str
    default: str | None
    help: str
    kind: str = "amount"
    choices: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()


# fmt: off
COMMON = (
    Setting("format_version", REQUIRED, "The version of this workbook's format. Leave it as it is."),
    Setting("start_age", "0", "The age of the cohort when the comparison starts."),
    Setting("end_age", None, "The age at which it ends. Give this or cycles."),
    Setting("cycles", None, "The number of cycles. Give this or end_age."),
    Setting("cycle_length", "1", "In years: 1/12 for a month. A screening model takes 1."),
    Setting("cohort_size", "1", "Results are for this many people."),
    Setting("discount_costs", REQUIRED, "The yearly discount rate for costs.", "probability"),
    Setting("discount_effects", REQUIRED, "The yearly discount rate for life years and QALYs.",
            "probability"),
    Setting("willingness_to_pay", REQUIRED, "The most to pay for one unit of benefit."),
    Setting("correction", "trapezoid", "When in a cycle people are counted: trapezoid (half-cycle), start, "
            "end or simpson.", "text", CORRECTIONS),
    Setting("cycle_weights", None, "In place of a correction: the weight of each row of the trace, as a "
            "formula over cycle (0 to cycles).", "number", variables=("cycle",)),
    Setting("weights_cover_flows", "0", "1 if cycle_weights also multiplies rewards on moves.",
            "probability"),
    Setting("burden", "cost", "The outcome on the cost side of the frontier.", "text"),
    Setting("benefit", "qalys", "The outcome on the effect side of the frontier.", "text"),
    Setting("near_frontier", "0", "A strategy within this much benefit a person of the frontier is near it."),
    Setting("calibrate", None, "The parameters that calibrate fits, with ; between. If absent, all that have "
            "fit low and fit high.", "text"),
    Setting("not_calibrated", "none", "Parameters that calibrate leaves as they are, with ; between.",
            "text"),
    Setting("calibration_prior", "0", "1 to fit under a flat prior within the bounds, which keeps loosely "
            "determined parameters off them; 0 for plain least squares.", "probability"),
    Setting("alternatives", None, "The scenarios that compare and validate go through, with ; between.",
            "text"),
)
SCREENING = (
    Setting("other_cause_death", REQUIRED, "The yearly probability of death from other causes.",
            "probability", variables=CLOCK),
    Setting("mortality_hazard_ratio", "1", "Multiplies the hazard of that.", variables=CLOCK),
    Setting("age_weight", "1", "Multiplies every year lived and every QALY loss.", "probability",
            variables=CLOCK),
    Setting("onset_age", None, "The age at which the natural history starts, if before start_age."),
    Setting("risk_variance", "0", "The variance of personal risk, which is gamma distributed with mean 1."),
    Setting("risk_cuts", None, "The percentiles that cut it into classes, with ; between them.", "text"),
    Setting("colonoscopy", "COL", "The row of Tests that follows a positive test and removes polyps.",
            "text"),
    Setting("colonoscopy_repeats", "0", "The share of colonoscopies done twice.", "probability"),
    Setting("cost_follow_up_colonoscopy", None,
            "After a positive test or symptoms, removing nothing. If absent, its cost in Tests.",
            variables=CLOCK),
    Setting("cost_surveillance_colonoscopy", None,
            "In surveillance, removing nothing. If absent, its cost in Tests.", variables=CLOCK),
    Setting("cost_colonoscopy_with_removal", None,
            "Of any colonoscopy that removes something. If absent, as one that does not.",
            variables=CLOCK),
    Setting("never_take_part", "0", "The share who are never screened.", "probability"),
    Setting("attendance", "1", "The chance of attending each round.", "probability", variables=CLOCK),
    Setting("follow_up_attendance", "1", "The chance of colonoscopy after a positive test.", "probability",
            variables=CLOCK),
    Setting("surveillance_attendance", "1", "The chance of attending in each year that a visit is due.",
            "probability", variables=CLOCK),
    Setting("rescreen_years", "10", "Years without screening after a false-positive test."),
    Setting("surveillance", "1", "1 for surveillance after polyps; 0 for a return to screening.",
            "probability"),
    Setting("surveillance_end_age", "85", "After a normal finding, no visit is booked beyond this age."),
    Setting("terminal_years", "1", "The length of terminal care, up to 1 year.", "probability"),
    Setting("adherence_of", None, "Schedules, with | between, for which the results show what is lost by "
            "starting late, going less often or going once.", "text"),
    Setting("uniform_strategy", None, "stratify: the schedule that everyone gets otherwise.", "text"),
    Setting("risk_test_cost", "0", "stratify: the cost of predicting one person's risk."),
    Setting("risk_correlation", None, "stratify: between true and predicted risk. Fitted, if absent.",
            "probability"),
    Setting("use_mortality_risk", "1", "stratify: 0 to choose by cancer risk alone.", "probability"),
    Setting("participation", "1", "stratify: the share who take part in a stratified programme.",
            "probability", variables=("cancer_risk",)),
    Setting("uniform_participation", "1", "stratify: the share who take part in the uniform one.",
            "probability"),
    Setting("refusal", "0", "stratify: the share who keep the uniform schedule.", "probability",
            variables=("cancer_risk",)),
    Setting("last_stopping_age", "90",
            "stopping: one more test is valued at each age from start_age to this."),
    Setting("stopping_tests", None, "stopping: the tests to value, with ; between. The first is also "
            "continued yearly.", "text"),
)

# Of a stratified programme, and not of the model beneath it.
OF_THE_PROGRAMME = (
    "risk_test_cost", "use_mortality_risk", "participation", "uniform_participation", "refusal",
)
# One value serves the whole study: these cannot differ between subgroups or between strategies.
OF_THE_WHOLE = (
    "format_version", "cohort_size", "willingness_to_pay", "burden", "benefit", "near_frontier",
    "alternatives", "adherence_of", "calibrate", "not_calibrated", "calibration_prior",
    "uniform_strategy", "risk_correlation", *OF_THE_PROGRAMME, "stopping_tests", "last_stopping_age",
)
# fmt: on
# Nor can these between strategies.
OF_THE_CLOCK = ("start_age", "end_age", "cycles", "cycle_length", "correction", "cycle_weights", "onset_age")


def settings_for(kind: str) -> dict[str, Setting]:
    return {each.name: each for each in (*COMMON, *(SCREENING if kind == "screening" else ()))}

"""The tables of a study: their columns, what each holds, and the help shown in the workbook."""

from dataclasses import dataclass

from markov.engine.timeline import CLOCK
from markov.engine.tunnels import TIME_IN_STATE

BASES = ("published", "derived", "calibrated", "assumed")
GENERAL_VARIABLES = (*CLOCK, TIME_IN_STATE, "strategy")
SITE_VARIABLES = (*CLOCK, "risk", "site", "site_share")
CARE_VARIABLES = (*CLOCK, "stage", "years_since_diagnosis", "age_at_diagnosis")


@dataclass(frozen=True)
class Column:
    """`kind` is text, choice, yes/no, number, formula, probability, amount (not negative) or overrides."""

    name: str
    help: str
    kind: str = "text"
    required: bool = False
    choices: tuple[str, ...] = ()  # beside the names of the table that it `refers` to, if any
    refers: str = ""
    variables: tuple[str, ...] | None = (
        CLOCK  # that its formulas may use; None if checked where they are used
    )
    family: bool = False  # a column for each of several things, headed by this name and then the thing


@dataclass(frozen=True)
class TableSpec:
    name: str
    help: str
    columns: tuple[Column, ...]
    only: str = ""  # general or screening
    required: bool = False
    unique: tuple[str, ...] = ("name",)  # the columns in which no two rows may agree


def _name(of: str) -> Column:
    return Column("name", f"The name of the {of}.", required=True)


def _probability(
    name: str, help: str, variables: tuple[str, ...] = CLOCK, *, required: bool = False
) -> Column:
    return Column(name, help, "probability", required, variables=variables)


def _amount(name: str, help: str, variables: tuple[str, ...] = CLOCK) -> Column:
    return Column(name, help, "amount", variables=variables)


def _bound(name: str, help: str) -> Column:
    return Column(name, f"{help} May use 'value', as in 0.8*value.", "formula", variables=("value",))


_DESCRIPTION = Column("description", "In words, for the reader.")
_ORIGIN = (
    Column("source", "Where the figures come from."),
    Column("basis", "published, derived, calibrated or assumed.", "choice", choices=BASES),
)
_SET = Column("set", "Inputs that differ here, as in: price = 120; effect = 0.8", "overrides")
_RANGE = (
    _bound("low", "The low end in one-way analysis."),
    _bound("high", "The high end in one-way analysis."),
)
_WHOSE = "Leave empty for all; or name strategies, with ; between them."
_STAGE = (*CLOCK, "stage")
_TESTED = (*CLOCK, "site", "lesion", "surfacing")

# fmt: off
_TABLES = (
    TableSpec("About", "What this study is. The title, currency and caveat appear in every result.", (
        Column("item", "title, question, perspective, currency, price year, caveat, or your own.",
               required=True),
        Column("text", "Any text."),
    ), unique=("item",)),
    TableSpec("Settings",
        "How the model is run. To give a setting a distribution, move its row to Parameters.", (
        _name("setting"),
        Column("value", "A number, a formula or a word; see the description.", "raw", required=True),
        *_RANGE, _DESCRIPTION, *_ORIGIN,
    ), required=True),
    TableSpec("Parameters",
        "Named inputs that any formula may use. Write formulas as text, with no = in front.", (
        _name("parameter: letters, digits and _"),
        Column("value", "A number, or a formula over other parameters, age and look-up tables.", "raw", True),
        *_RANGE,
        Column("distribution", "For PSA. Alone (gamma), it uses value and sd, or else low and high as a 95% "
               "interval. Or give its own parameters: gamma(shape, scale), beta(a, b)."),
        _bound("sd", "The standard deviation."),
        Column("group", "Parameters of one Dirichlet distribution, or to be valued together in EVPPI."),
        Column("fit low", "With 'fit high', marks the parameter for calibration, within these bounds.",
               "number"),
        Column("fit high", "The upper bound in calibration.", "number"),
        Column("choices", "Makes it a text parameter, with these values: female; male"),
        Column("unit", "For the reader. 'probability' is also checked to lie from 0 to 1."),
        _DESCRIPTION, *_ORIGIN,
    )),
    TableSpec("Strategies", "What is compared.", (
        Column("name", "The name of the strategy. A screening strategy may go by its schedule."),
        Column("schedule", "Screening only. FIT 45-75, 1 | COL at 50, 60 | SIG+FIT 45-75, 10_2 | "
               "FIT 45-49, 1; COL 50-70, 10. Lists in braces make a grid: FIT {45,50}-75, {1,2}"),
        Column("class", "If given, each class has a frontier of its own."),
        _SET,
        Column("include", "A formula; the row is left out where it is 0.", "formula", variables=()),
        _DESCRIPTION,
    ), required=True, unique=()),
    TableSpec("States", "The health states, and who starts in each.", (
        _name("state"),
        _probability("initial", "The share who start here; one state may have 'rest'.", ("strategy", *CLOCK)),
        Column("dead", "yes for a state of death.", "yes/no"),
        _DESCRIPTION,
    ), "general", True),
    TableSpec("Transitions", "The chance of each move in one cycle. A state's rows in a step add up to 1.", (
        Column("from", "A state.", required=True, refers="States"),
        Column("to", "A state.", required=True, refers="States"),
        _probability("probability", "A number, a formula or 'rest'.", GENERAL_VARIABLES, required=True),
        Column("step", "Optional. Steps are taken in the order in which they first appear, each applied to "
               "where the one before left people: for example death, then progression among survivors."),
        Column("strategy", f"{_WHOSE} Their row takes the place of a row for all."), _DESCRIPTION, *_ORIGIN,
    ), "general", True, unique=()),
    TableSpec("Outcomes", "What is added up, and how each is discounted.", (
        _name("outcome, such as cost, qalys or life_years"),
        Column("discount", "The yearly rate: discount_costs, discount_effects, 0 or any other.",
               "probability",
               True, variables=()),
        _DESCRIPTION,
    ), "general", True),
    TableSpec("Rewards",
        "Costs and effects. On a state: an amount a year. On a move: an amount once. Rows add up.", (
        Column("outcome", "A row of Outcomes.", required=True, refers="Outcomes"),
        Column("state", "The state, or several with ; between them, or 'alive'. Empty for a move."),
        Column("from",
               "For a move: where from. 'any' for every other state; 'start' for once at the outset."),
        Column("to", "For a move: where to, or 'any'."),
        Column("amount", "A number or a formula.", "formula", True, variables=GENERAL_VARIABLES),
        Column("when", "For a move: when in the cycle it is booked. The end, if empty.", "choice",
               choices=("start", "middle", "end")),
        Column("strategy", f"{_WHOSE} Their row is added to any row for all."),
        Column("category", "For the breakdown of the total. The state or move, if empty."),
        _DESCRIPTION, *_ORIGIN,
    ), "general", True, unique=()),
    TableSpec("Tests", "A new test is a new row. Sensitivities go by the detection class of each lesion.", (
        _name("test, as schedules call it"),
        Column("per", "person: by the most advanced lesion. lesion: each site has its own chance. Or a "
               "parameter with these choices. The colonoscopy is always per lesion.",
               required=True, choices=("person", "lesion")),
        _probability("specificity", "The chance of a negative result with no lesion.", required=True),
        Column("sensitivity", "The chance of a positive result with this class of lesion.", "probability",
               True, variables=_TESTED, family=True),
        Column("reach", "The chance of examining this site. 1, if empty.", "probability", family=True),
        _amount("cost", "For one test. For colonoscopy: a screening one that removes nothing."),
        _amount("QALY loss negative", "For one test. 0, if empty."),
        _amount("QALY loss positive", "For one test. 0, if empty."),
        _probability("uptake", "The chance of taking this test, in a round that is attended. 1, if empty."),
        Column("removes", "Detection classes that the test removes itself, referring only the rest."),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True),
    TableSpec("Sites", "The parts of the colon. Each holds its most advanced lesion.", (
        _name("site"),
        _probability("share", "Its share of new lesions; formulas call it site_share.", (), required=True),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True),
    TableSpec("Lesions", "From the least advanced to the most. A cancer replaces the polyps of all sites.", (
        _name("lesion or stage"),
        Column("kind", "polyp or cancer.", "choice", True, ("polyp", "cancer")),
        Column("detection class", "Which sensitivity column of Tests applies.", required=True),
        Column("finding", "Polyps: the row of Surveillance when this is the most advanced one found."),
        Column("multiple finding", "Polyps: the finding instead, when there are several."),
        _probability("multiple share", "The chance of that.", (*CLOCK, "risk")),
        Column("residual lesion", "Polyps: what removal may leave at the site.", refers="Lesions"),
        _probability("residual share", "The chance of that.", SITE_VARIABLES),
        _probability("prevalence", "The share of people whose most advanced lesion this is, at the outset.",
                     SITE_VARIABLES),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True),
    TableSpec("Progression", "The natural history at each site. Give a yearly rate or a yearly probability.",
        (
        Column("from", "A lesion; none; or any, for every state without cancer.", required=True,
               choices=("none", "any"), refers="Lesions"),
        Column("to", "A lesion or none; for a cancer, a later stage, diagnosed or dead.", required=True,
               choices=("none", "diagnosed", "dead"), refers="Lesions"),
        Column("site", "Leave empty for every site.", refers="Sites"),
        _amount("rate", "May use age, risk, site and site_share.", SITE_VARIABLES),
        _probability("probability", "In place of a rate.", SITE_VARIABLES),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True, unique=("from", "to", "site")),
    TableSpec("Surveillance", "Years to the next colonoscopy, by what was found now and the time before.", (
        Column("finding", "normal, or a finding named in Lesions.", required=True),
        Column("after", "The finding before. Empty for any that has no row of its own."),
        Column("years", "Whole years.", "formula", True, variables=()),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True, unique=("finding", "after")),
    TableSpec("Complications", "Harms, for each procedure.", (
        _name("event"),
        Column("after", "polypectomy, positive colonoscopy, or a test.", required=True,
               choices=("polypectomy", "positive colonoscopy"), refers="Tests"),
        _probability("probability", "The chance of the event."),
        _probability("death", "The chance of dying of it, for each procedure."),
        _amount("cost", "For each event."),
        _amount("QALY loss", "For each event."),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", unique=("name", "after")),
    TableSpec("Cancer care", "After diagnosis, by stage. Costs and QALY losses are for a year in each phase.",
        (
        Column("stage", "A cancer of Lesions, or a stage that only relapse leads to.", required=True),
        Column("years at risk", "After these, nobody dies of the cancer or relapses.", "formula", True,
               variables=()),
        _probability("death", "Yearly, of the cancer. May use stage, years_since_diagnosis (from 1) and "
                     "age_at_diagnosis.", CARE_VARIABLES, required=True),
        *(_amount(f"{phase} {what}", help, _STAGE) for what in ("cost", "QALY loss") for phase, help in (
            ("initial", "The first 12 months."),
            ("continuing", "After that."),
            ("terminal cancer", "The last terminal_years before death from the cancer."),
            ("terminal other", "The last terminal_years before another death. The usual care, if empty."),
            ("survivor", "After the years at risk. As continuing, if empty."),
        )),
        _probability("relapse", "Yearly, among those who survive the year.", CARE_VARIABLES),
        Column("relapse to", "The stage whose care and survival then begin.", refers="Cancer care"),
        Column("survivor colonoscopy", "Years between colonoscopies after the years at risk.", "formula",
               variables=()),
        _DESCRIPTION, *_ORIGIN,
    ), "screening", True, unique=("stage",)),
    TableSpec("Risk groups", "For 'markov stratify': predicted relative risks, and how common each pair is.",
        (
        Column("cancer risk", "Predicted relative risk of the cancer.", "number", True),
        Column("mortality risk", "Hazard ratio for death from other causes.", "number", True),
        Column("percent", "Of the population.", "number", True),
        *_ORIGIN,
    ), "screening", unique=("cancer_risk", "mortality_risk")),
    TableSpec("Histories", "For 'markov stopping': earlier negative tests.", (
        Column("history", "none, or tests and how many years ago: COL 10; FIT 1 3", required=True),
        Column("use", "grid: find its stopping ages. risk: only its ten-year risks.", "choice",
               choices=("grid", "risk")),
    ), "screening", unique=("history",)),
    TableSpec("Subgroups", "Kinds of people, each run apart and then weighted together.", (
        _name("subgroup"),
        Column("weight", "Its share. The shares add up to 1.", "probability", True, variables=()),
        _SET, _DESCRIPTION, *_ORIGIN,
    )),
    TableSpec("Scenarios", "Named sets of changes, a row for each input. Use them with --scenario.", (
        Column("scenario", "The name of the scenario.", required=True),
        _name("parameter or setting"),
        Column("value", "What it becomes.", "raw", True),
        _DESCRIPTION, *_ORIGIN,
    ), unique=("scenario", "name")),
    TableSpec("Correlations", "Between sampled parameters, as the correlation of a Gaussian copula.", (
        Column("first", "A parameter.", required=True, refers="Parameters"),
        Column("second", "Another.", required=True, refers="Parameters"),
        Column("correlation", "From -1 to 1.", "formula", True, variables=()),
        *_ORIGIN,
    ), unique=("first", "second")),
    TableSpec("Lookups", "Each look-up table is a sheet of this name. Call it as name(key, ..., \"column\").",
        (
        _name("table and its sheet"),
        Column("keys", "Its key columns, with ; between them. Numbers and bands (40-44, 85+) or text.",
               required=True),
        Column("beyond", "Outside its keys: error, or hold the nearest value.", "choice",
               choices=("error", "hold")),
        Column("kind", "A life table is turned into yearly probabilities of death.", "choice",
               choices=("values", "life table")),
        _DESCRIPTION, *_ORIGIN,
    )),
    TableSpec("Targets", "Published figures: to fit to (calibration) or only to compare with (validation).", (
        _name("target; rows with the same name are summarised together"),
        Column("measure", "A formula over the model's outcomes.", "formula", True, variables=None),
        Column("value", "The published figure; with a table, a formula over its columns.", "formula", True,
               variables=None),
        Column("sd", "How closely to fit it. May use 'value'.", "formula", variables=None),
        Column("role", "calibration or validation; with a table, its own column may say.", "choice",
               choices=("calibration", "validation")),
        Column("table", "A sheet: the target is repeated for each of its rows."),
        Column("strategy", "The first strategy, if empty."),
        Column("age from", "The first age counted.", "formula", variables=None),
        Column("age to", "The last age counted.", "formula", variables=None),
        Column("scenario", "The scenario in which it is measured."),
        Column("set", "Inputs that differ here. A list in braces is pooled: start_age = {55,56}"),
        Column("when", "A formula; the target is left out where it is 0.", "formula", variables=None),
        Column("low", "The published interval.", "formula", variables=None),
        Column("high", "The published interval.", "formula", variables=None),
        Column("analysis", "What gives the measure. run, if empty.", "choice",
               choices=("run", "frontier", "psa", "stratify", "stopping")),
        _DESCRIPTION, *_ORIGIN,
    ), unique=()),
    TableSpec("Covariance",
        "Written by 'markov calibrate': of the fitted parameters, on their fitting scale.", (
        Column("scenario", "Where these figures apply. Empty for the base case."),
        Column("parameter", "A calibrated parameter.", required=True, refers="Parameters"),
        Column("with", "Its covariance with this one.", "number", family=True),
    ), unique=("scenario", "parameter")),
)
# fmt: on
TABLES = {table.name: table for table in _TABLES}

"""The tables of a general study."""

from markov.engine.timeline import CLOCK
from markov.engine.tunnels import TIME_IN_STATE
from markov.study.tables.schema import (
    DESCRIPTION,
    ORIGIN,
    Column,
    TableSpec,
    name_column,
    probability,
    strategies_table,
    with_common,
)
from markov.study.tables.settings import COMMON_SETTINGS, of_the_whole

VARIABLES = (*CLOCK, TIME_IN_STATE, "strategy")
_WHOSE = "Leave empty for all; or name strategies, with ; between them."

# fmt: off
TABLES = with_common(
    strategies_table("The name of the strategy."),
    TableSpec("States", "The health states, and who starts in each.", (
        name_column("state"),
        probability("initial", "The share who start here; one state may have 'rest'.", ("strategy", *CLOCK),
                    may_rest=True),
        Column("dead", "yes for a state of death.", "yes/no"),
        DESCRIPTION,
    ), True),
    TableSpec("Transitions", "The chance of each move in one cycle. A state's rows in a step add up to 1.", (
        Column("from", "A state.", required=True, refers="States"),
        Column("to", "A state.", required=True, refers="States"),
        probability("probability", "A number, a formula or 'rest'.", VARIABLES, required=True, may_rest=True),
        Column("step", "Optional. Each step is applied to where the one before left people: death, then "
               "progression among survivors. Number them (1 Death), or list them in the setting steps."),
        Column("strategy", f"{_WHOSE} Their row takes the place of a row for all."), DESCRIPTION, *ORIGIN,
    ), True, unique=()),
    TableSpec("Outcomes", "What is added up, and how each is discounted.", (
        name_column("outcome, such as cost, qalys or life_years"),
        Column("discount", "The yearly rate: discount_costs, discount_effects, 0 or any other.",
               "probability", True),
        DESCRIPTION,
    ), True),
    TableSpec("Rewards",
        "Costs and effects. On a state: an amount a year. On a move: an amount once. Rows add up.", (
        Column("outcome", "A row of Outcomes.", required=True, refers="Outcomes"),
        Column("state", "The state, or several with ; between them, or 'alive'. Empty for a move."),
        Column("from",
               "For a move: where from. 'any' for every other state; 'start' for once at the outset."),
        Column("to", "For a move: where to, or 'any'."),
        Column("amount", "A number or a formula.", "formula", True, variables=VARIABLES),
        Column("when", "For a move: when in the cycle it is booked. The end, if empty.", "choice",
               choices=("start", "middle", "end")),
        Column("strategy", f"{_WHOSE} Their row is added to any row for all."),
        Column("category", "For the breakdown of the total. The state or move, if empty."),
        DESCRIPTION, *ORIGIN,
    ), True, unique=()),
)
SETTINGS = (
    *COMMON_SETTINGS,
    of_the_whole("steps", None, "The steps of Transitions in their order, with ; between.", "text", since=2),
)
# fmt: on

"""Every input problem at once, and then the checks that an assessor would run on the model."""

from collections.abc import Callable

import xarray as xr

from markov.analysis import input_checks, model_checks
from markov.analysis.deterministic import ranges_of
from markov.analysis.loading import Source, as_study
from markov.analysis.model_checks import FAIL, PASS, SKIPPED, WARNING, Verdict
from markov.analysis.progress import working
from markov.analysis.results import labelled
from markov.analysis.sampling import uncertainty
from markov.analysis.simulation import build, cohorts
from markov.analysis.targets import read_targets
from markov.engine.errors import InputError, Place, Problem
from markov.engine.model import Model
from markov.engine.runner import Runner
from markov.study.study import Study

_OF_THE_MODEL = {
    "The dead stay dead": model_checks.dead_stay_dead,
    "Everyone can die": model_checks.everyone_can_die,
    "Utilities of 1 give life years": model_checks.utilities_of_one,
    "Zero mortality": model_checks.zero_mortality,
}
_OF_THE_INPUTS = {
    "Zero discount": input_checks.zero_discount,
    "Zero costs": input_checks.zero_costs,
    "Each price raises cost": input_checks.prices_raise_cost,
    "Equal inputs give equal strategies": input_checks.equal_inputs,
    "Low and high bracket the base": input_checks.ranges_bracket,
    "Distributions hold their values": input_checks.distributions_fit,
    "Every parameter is used": input_checks.parameters_used,
}
_WORST_FIRST = (FAIL, WARNING, PASS, SKIPPED)


def check(study: Source) -> xr.Dataset:
    """Each check's status (pass, warning, fail or not applicable) and detail, and the graph of states.

    Raises InputError with every problem that would stop an analysis.
    """
    study = as_study(study)
    models = {name: build(each) for name, _, each in cohorts(study)}
    _raise_problems(study, list(models.values()))
    notes = Verdict(WARNING, " ".join(map(str, study.warnings)))
    found = {
        "Inputs": [notes if study.warnings else Verdict(PASS, "Every table, formula and range can be read.")]
    }
    with working("Checks") as advance:
        for subgroup, model in models.items():
            for name, (status, detail) in _of_model(study, model).items():
                named = ("Every subgroup passes. " * (status == PASS) + f"{subgroup}: ") * bool(subgroup)
                found.setdefault(name, []).append(Verdict(status, named + detail))
            advance(0.4 / len(models))
        for name, verify in _OF_THE_INPUTS.items():
            found[name] = [_attempt(verify, study)]
            advance(0.6 / len(_OF_THE_INPUTS))
    verdicts = [min(each, key=lambda verdict: _WORST_FIRST.index(verdict.status)) for each in found.values()]
    model = next(iter(models.values()))
    states, dead = model.health_states, {state.health_state for state in model.states if state.dead}
    return labelled(
        study,
        "check",
        {
            "status": ("check", [each.status for each in verdicts]),
            "detail": ("check", [each.detail for each in verdicts]),
            "moves": (("state", "to_state"), model_checks.moves(model)),
            "dead": ("state", [name in dead for name in states]),
            "members": (
                "state",
                [sum(each.health_state == name for each in model.states) for name in states],
            ),
        },
        {"check": list(found), "state": states, "to_state": states},
    )


def _raise_problems(study: Study, models: list[Model]) -> None:
    """Those that loading leaves to the analysis that meets them."""
    problems: list[Problem] = []
    attempts: list[Callable[[Study], object]] = [ranges_of, uncertainty, read_targets]
    attempts.append(lambda _: [Runner(model).run() for model in models])
    for attempt in attempts:
        try:
            attempt(study)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)


def _of_model(study: Study, model: Model) -> dict[str, Verdict]:
    trace = Runner(model, trace="health states").run().trace[..., 0]
    table = Place("Transitions" if study.kind == "general" else "Progression")
    return {
        "Mass is conserved": model_checks.mass_conserved(model, trace),
        "Every state is reached": model_checks.reachable(model, trace, table),
        **{name: _attempt(verify, model) for name, verify in _OF_THE_MODEL.items()},
    }


def _attempt(verify: Callable[..., Verdict], subject: Study | Model) -> Verdict:
    try:
        return verify(subject)
    except InputError as error:
        return Verdict(WARNING, f"The check could not be run. {error.problems[0]}")

"""What the model gives for each target, for a batch of parameter values."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from markov.analysis.simulation import Draws, Outcomes, build, cohorts, with_gains
from markov.analysis.targets import Target
from markov.engine.errors import FormulaError, InputError, Place, refuse, suggest
from markov.engine.expression import ONE, Expr, evaluate, explain
from markov.engine.lookup import Floats
from markov.engine.model import Flow, Model, Outcome, Reward, Step
from markov.engine.runner import Runner
from markov.screening.builder import PROBE, Builder
from markov.screening.outcomes import outcome_names
from markov.study.cells import split
from markov.study.scope import Scope
from markov.study.sheet import key
from markov.study.strategies import Choice, expand
from markov.study.study import Study

_PROBED = {"sojourn_years", "dwell_years"}


def settings_of(study: Study, target: Target) -> list[Study]:
    """The study as a target asks for it: once, or once for each value in braces."""
    place = target.row.place("set")
    try:
        options = expand("\n".join(value for _, value in target.overrides))
    except FormulaError as error:
        raise InputError([error.at(place)]) from None
    study = study.changed(scenarios=split(target.scenario), place=target.row.place("scenario"))
    names = [name for name, _ in target.overrides]
    return [study.changed(dict(zip(names, each.split("\n"), strict=False)), place=place) for each in options]


def measure(target: Target, known: Mapping[str, Any], scope: Scope, draws: Draws) -> Any:
    """The target's formula, over these outcomes first and then the study's inputs."""
    place = target.row.place("measure")
    if unknown := sorted(target.measure.names - known.keys() - scope.values.keys()):
        raise refuse(
            place, f"There is no outcome or parameter '{unknown[0]}' here.", suggest(unknown[0], known)
        )
    inputs = {
        name: evaluate(scope[name], draws)
        for name in target.measure.names - known.keys()
        if scope[name].names <= draws.keys()
    }
    if varying := sorted(target.measure.names - known.keys() - inputs.keys()):
        raise refuse(place, f"{varying[0]} has no single value.", "Use outcomes and plain parameters.")
    found = evaluate(target.measure, {**known, **inputs})
    if not np.isfinite(found).all() and not any(
        np.isnan(known[name]).any() for name in target.measure.names & known.keys()
    ):
        at = int(np.isfinite(np.atleast_1d(found)).argmin())
        variables = {
            name: np.broadcast_to(value, np.shape(found)).flat[at]
            for name, value in {**known, **inputs}.items()
        }
        raise refuse(
            place, f"The measure has no value ({target.label}): {explain(target.measure, variables)}"
        )
    return found


class Measurer:
    """For targets that come from the base case. Each setting that they ask for is built once."""

    def __init__(self, study: Study, targets: Sequence[Target], free: Collection[str] = ()) -> None:
        self._count = len(targets)
        groups: defaultdict[tuple[str, object, bool], dict[int, Target]] = defaultdict(dict)
        for at, target in enumerate(targets):
            groups[target.scenario.casefold(), target.overrides, target.ages == (None, None)][at] = target
        # Lifetime totals can be read from a run by age, where one is needed anyway.
        for scenario, overrides, lifetime in list(groups):
            if (
                lifetime
                and (scenario, overrides, False) in groups
                and not any(t.strategy for t in groups[scenario, overrides, True].values())
            ):
                groups[scenario, overrides, False] |= groups.pop((scenario, overrides, True))
        self._groups = [_Group(study, each, frozenset(free)) for each in groups.values()]

    def __call__(self, draws: Draws) -> Floats:
        """Target × draw."""
        found = np.empty((self._count, len(next(iter(draws.values()))) if draws else 1))
        for group in self._groups:
            for at, values in group.measure(draws).items():
                found[at] = values
        return found


class _Group:
    def __init__(self, study: Study, targets: dict[int, Target], free: frozenset[str]) -> None:
        self._targets = targets
        variants = settings_of(study, next(iter(targets.values())))
        self._study = first = variants[0]
        self._scope = Scope(first.inputs, free)
        choices = [replace(first, chosen=()).strategies[0]]
        self._positions = {"": 0}
        for target in (each for each in targets.values() if each.strategy not in self._positions):
            self._positions[target.strategy] = len(choices)
            choices.append(_choice(first, target))
        used = {name.removeprefix("reference_") for each in targets.values() for name in each.measure.names}
        self._probes = len(first.rows("Sites")) + 1 if used & _PROBED else 0
        by_age = any(each.ages != (None, None) for each in targets.values())
        self._runners: list[tuple[Expr, float, Runner]] = [
            (weight, 1 / len(variants), Runner(self._model(each, free, choices, used), by_cycle=by_age))
            for variant in variants
            for _, weight, each in cohorts(variant, free)
        ]

    def _model(self, study: Study, free: frozenset[str], choices: list[Choice], used: set[str]) -> Model:
        if study.kind == "general":
            return with_occupancy(build(study, free, choices))
        usual = {key(name) for name in outcome_names(study)} | study.inputs.keys()
        builder = Builder(study, free, choices, diagnostics=not used - _PROBED <= usual or bool(self._probes))
        strategies = builder.strategies()
        sites = [None, *range(self._probes - 1)][: self._probes]
        return builder.model([*strategies, *(builder.probed(strategies[0], site) for site in sites)])

    def measure(self, draws: Draws) -> dict[int, Any]:
        runs = []
        for weight, share, runner in self._runners:
            people = share * self._study.scope.number("cohort_size") * evaluate(weight, draws)
            runs.append((runner, runner.run(draws).totals * people))
        sums = {ages: self._outcomes(runs, ages) for ages in {each.ages for each in self._targets.values()}}
        found = {}
        for at, target in self._targets.items():
            outcomes, position = sums[target.ages], self._positions[target.strategy]
            known = {key(name): values[position] for name, values in outcomes.items()}
            known |= {f"reference_{key(name)}": values[0] for name, values in outcomes.items()}
            found[at] = measure(target, known, self._scope, draws)
        return found

    def _outcomes(
        self, runs: list[tuple[Runner, Floats]], ages: tuple[float | None, float | None]
    ) -> Outcomes:
        outcomes: Outcomes = {}
        for runner, totals in runs:
            if ages != (None, None):
                starts = runner.circuit.model.timeline.ages[:-1]
                inside = (starts >= (ages[0] or 0)) & (starts < (np.inf if ages[1] is None else ages[1] + 1))
                if not inside.any():
                    target = next(each for each in self._targets.values() if each.ages == ages)
                    cause = f"The model does not cover {target.label}."
                    remedy = f"Delete the row, or set start_age or end_age in {target.row.place('set')}."
                    raise refuse(target.place, cause, remedy)
                totals = totals[:, inside]
            for at, (name, _) in enumerate(runner.channels):
                outcomes[name] = outcomes.get(name, 0) + totals[:, :, at].sum(axis=1)
        if self._probes:
            sites = [f"cases_{key(row['name'])}" for row in self._study.rows("Sites")]
            lost = [
                (outcomes[name][:1] - outcomes[name][at - self._probes]) / PROBE
                for at, name in enumerate(["cancer_cases", *sites])
            ]
            others = np.full_like(outcomes["cancer_cases"][1:], np.nan)  # measured without screening only
            outcomes["sojourn_years"], outcomes["dwell_years"] = (
                np.concatenate([each, others]) for each in (lost[0], sum(lost[1:]))
            )
        return with_gains(self._study, outcomes)


def _choice(study: Study, target: Target) -> Choice:
    try:
        found = replace(study, chosen=(target.strategy,)).strategies[-1]
    except InputError as error:
        raise InputError(
            replace(each, place=target.row.place("strategy")) for each in error.problems
        ) from None
    return replace(found, place=target.row.place("strategy")) if found.place == Place("--strategy") else found


def with_occupancy(model: Model) -> Model:
    """A general model that also counts the years in each state, years alive, and entries to each state."""
    names = [key(state.health_state) for state in model.states]
    counts: dict[Step, Step] = {}

    def counting(step: Step) -> Step:
        if step not in counts:
            flows = list(step.flows)
            if step.kind == "count":
                flows += [
                    Flow(at, at, ONE) for at in set(range(len(names))) - {flow.source for flow in flows}
                ]
            counts[step] = replace(
                step,
                flows=tuple(flow._replace(rewards=(*flow.rewards, *extra(step, flow))) for flow in flows),
            )
        return counts[step]

    def extra(step: Step, flow: Flow) -> list[Reward]:
        if step.kind == "count":
            return [
                Reward(f"years_in_{names[flow.source]}", ONE),
                *[Reward("years_alive", ONE)] * (not model.states[flow.source].dead),
            ]
        return [Reward(f"entries_to_{names[flow.target]}", ONE)] * (names[flow.source] != names[flow.target])

    own = {outcome.name for outcome in model.outcomes}
    added = [
        "years_alive",
        *(f"{what}_{name}" for name in dict.fromkeys(names) for what in ("years_in", "entries_to")),
    ]
    if own.intersection(added):  # the study counts these itself
        return model
    cycles = {
        steps: tuple(map(counting, steps)) for strategy in model.strategies for steps in strategy.cycles
    }
    strategies = [
        replace(each, count=counting(each.count), cycles=tuple(map(cycles.__getitem__, each.cycles)))
        for each in model.strategies
    ]
    return replace(model, outcomes=(*model.outcomes, *map(Outcome, added)), strategies=tuple(strategies))

"""What targets can count in a screening model, beside its outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from markov.engine.model import Flow, Model, Step, Strategy
from markov.formulas.tree import number
from markov.models.screening.builder import Builder
from markov.models.screening.order import in_order
from markov.models.screening.outcomes import outcome_names
from markov.models.screening.people import People
from markov.models.screening.tables import NO_SCREENING
from markov.study.files.sheet import key
from markov.study.kind import Outcomes
from markov.study.strategies import Choice
from markov.study.study import Study

PROBE = 1e-7
_PROBED = {"sojourn_years", "dwell_years"}


def measured(
    study: Study, free: frozenset[str], choices: Sequence[Choice], names: set[str]
) -> tuple[Model, Callable[[Outcomes], Outcomes]]:
    usual = {key(name) for name in outcome_names(study)} | study.inputs.keys()
    screened = any(key(choice.schedule) != key(NO_SCREENING) for choice in choices)
    builder = Builder(study, free, choices, counted=names - usual, screened=screened)
    strategies = builder.strategies()
    if not names & _PROBED:
        return builder.model(strategies), dict
    sites = [None, *range(len(builder.people.sites))]
    probes = [_probed(builder.people, strategies[0], site) for site in sites]
    return builder.model([*strategies, *probes]), partial(_with_durations, study)


def _with_durations(study: Study, outcomes: Outcomes) -> Outcomes:
    cases = ["cancer_cases", *(f"cases_{key(row['name'])}" for row in in_order(study, "Sites"))]
    lost = [(outcomes[name][:1] - outcomes[name][at - len(cases)]) / PROBE for at, name in enumerate(cases)]
    unknown = np.full_like(outcomes["cancer_cases"][1:], np.nan)  # they are measured without screening only
    durations = {"sojourn_years": lost[0], "dwell_years": sum(lost[1:])}
    return outcomes | {name: np.concatenate([years, unknown]) for name, years in durations.items()}


def _probed(people: People, strategy: Strategy, site: int | None) -> Strategy:
    """The strategy with a share PROBE removed for each year with a growing polyp here, or a cancer.

    The cases lost, divided by PROBE, are then the years that all diagnosed cancers spent there.
    """
    flows = []
    for recall in people.recalls:
        for colon in people.colons_at[recall]:
            growing = any(at == site and not lesion["indolent"] for at, lesion in colon.present)
            if bool(colon.cancer) if site is None else (growing and not colon.cancer):
                source = people.state(colon, recall)
                flows += [
                    Flow(source, people.dead("other causes"), number(PROBE)),
                    Flow(source, source, None),
                ]
    step = Step("Probe", tuple(flows))
    probed = cache(lambda steps: (step, *steps))  # one object for equal cycles
    return replace(strategy, cycles=tuple(map(probed, strategy.cycles)))

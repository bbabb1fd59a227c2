"""Finds the work that strategies have in common, from their plans and the graph of states alone."""

import numpy as np
from numpy.typing import NDArray

from markov.arrays import Ints, Mask, integers
from markov.engine.compiled.kernel import Route, Shared
from markov.engine.compiled.wiring import WiredModel, offsets
from markov.engine.layout import Layout


def after(layout: Layout, occupied: Mask) -> Mask:
    """The states that can be occupied after a step."""
    result = np.zeros_like(occupied) if layout.step.kind == "condition" else occupied.copy()
    result[layout.sources] = False
    result[layout.targets[occupied[layout.sources]]] = True
    return result


def routes(plans: Ints, pieces: int, *, share: bool) -> list[Route]:
    """The plans in about this many pieces. With `share`, each resumes where it parts from the one before."""
    order = np.lexsort(plans.T[::-1]) if share else np.arange(len(plans))
    return [_route(plans[part], part, share) for part in np.array_split(order, min(pieces, len(plans)))]


def _route(plans: Ints, result: NDArray[np.intp], share: bool) -> Route:
    resume = np.zeros(len(plans), dtype=int)
    if share:
        differs = plans[1:] != plans[:-1]
        differs[:, -1] = True
        resume[1:] = differs.argmax(axis=1)
    checkpoint, save = np.full(plans.shape[1], -1), np.full(plans.shape, -1)
    cycles = np.unique(resume[resume > 0])
    checkpoint[cycles] = np.arange(len(cycles))
    waiting: list[int] = []  # cycles that later plans resume from, and that no plan in between reruns
    for strategy in range(len(plans) - 1, -1, -1):
        while waiting and waiting[-1] > resume[strategy]:
            cycle = waiting.pop()
            save[strategy, cycle] = checkpoint[cycle]
        waiting.append(resume[strategy])
    return Route(*map(integers, (plans, resume, save, checkpoint, result)))


def nothing_shared(wired: WiredModel) -> Shared:
    none = integers([])
    entry = integers(np.full(len(wired.model.states) + 1, -1))
    return Shared(offsets([0] * len(wired.steps)), none, none, entry, none)


def shared_part(wired: WiredModel, *, always: bool = False) -> Shared:
    """The states that no strategy changes and from which nobody reaches one that does.

    A backward pass costs about one forward pass for each channel, so it is used only where that pays.
    """
    wiring, sequences = wired.wiring, list(wired.sequences)
    if not always and 3 * len(wired.plans) < len(wired.channels) + 10:
        return nothing_shared(wired)
    layouts = [step.layout for step in wired.steps]
    changed = np.zeros(len(wired.model.states) + 1, dtype=bool)
    changed[-1] = True
    used = {tuple(np.unique(column)) for column in wired.plans.T[wiring.run_in :]}
    differing = {at for at, layout in enumerate(layouts) if layout.step.kind == "condition"}
    for rivals in used:
        differing |= _not_in_common([sequences[sequence] for sequence in rivals])
    for step in differing:
        changed[layouts[step].sources] = True
    sources = np.concatenate([layout.sources for layout in layouts])
    targets = np.concatenate([layout.targets for layout in layouts])
    while len(upstream := sources[changed[targets] & ~changed[sources]]):
        changed[upstream] = True

    entered = np.zeros_like(changed)
    for sequence in {sequence for rivals in used for sequence in rivals}:
        occupied = changed
        for step in sequences[sequence]:
            occupied = after(layouts[step], occupied)
        entered |= occupied & ~changed
    counters = np.unique(wiring.flows["counter"][~changed[sources]])
    owner = np.repeat(np.arange(len(wiring.payoff_first) - 1), np.diff(wiring.payoff_first))
    channels = np.unique(wiring.payoffs["channel"][np.isin(owner, counters)])
    if not always and len(channels) > len(wired.plans):
        return nothing_shared(wired)
    by_step = [np.unique(layout.sources[~changed[layout.sources]]) for layout in layouts]
    return Shared(
        offsets([len(unchanged) for unchanged in by_step]),
        integers(np.concatenate(by_step)),
        integers(np.flatnonzero(entered)),
        integers(np.where(entered, np.cumsum(entered) - 1, -1)),
        integers(channels),
    )


def _not_in_common(sequences: list[tuple[int, ...]]) -> set[int]:
    """The steps that these sequences for one cycle do not all take, in the same order."""
    every = {step for steps in sequences for step in steps}
    common = every.intersection(*sequences)
    orders = {tuple(step for step in steps if step in common) for steps in sequences}
    return every - common if len(orders) == 1 else every

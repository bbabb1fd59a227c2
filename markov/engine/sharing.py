"""Finds the work that strategies have in common, from their plans and the graph of states alone."""

import numpy as np
from numpy.typing import NDArray

from markov.engine.kernel import Route, Shared
from markov.engine.tape import Ints
from markov.engine.wiring import Circuit, Layout, integers, offsets

Mask = NDArray[np.bool_]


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


def nothing_shared(circuit: Circuit) -> Shared:
    none = integers([])
    entry = integers(np.full(len(circuit.model.states) + 1, -1))
    return Shared(offsets([0] * len(circuit.steps)), none, none, entry, none)


def shared_part(circuit: Circuit, *, always: bool = False) -> Shared:
    """The states that no strategy changes and from which nobody reaches one that does.

    A backward pass costs about one forward pass for each channel, so it is used only where that pays.
    """
    wiring, programmes = circuit.wiring, list(circuit.programmes)
    if not always and 3 * len(circuit.plans) < len(circuit.channels) + 10:
        return nothing_shared(circuit)
    layouts = [step.layout for step in circuit.steps]
    changed = np.zeros(len(circuit.model.states) + 1, dtype=bool)
    changed[-1] = True
    used = {tuple(np.unique(column)) for column in circuit.plans.T[wiring.run_in :]}
    own = {at for at, layout in enumerate(layouts) if layout.step.kind == "condition"}
    for rivals in used:
        own |= _not_in_common([programmes[each] for each in rivals])
    for step in own:
        changed[layouts[step].sources] = True
    sources = np.concatenate([layout.sources for layout in layouts])
    targets = np.concatenate([layout.targets for layout in layouts])
    while len(upstream := sources[changed[targets] & ~changed[sources]]):
        changed[upstream] = True

    entered = np.zeros_like(changed)
    for programme in {each for rivals in used for each in rivals}:
        occupied = changed
        for step in programmes[programme]:
            occupied = after(layouts[step], occupied)
        entered |= occupied & ~changed
    counters = np.unique(wiring.flows[~changed[sources], 2])
    owner = np.repeat(np.arange(len(wiring.booking_first) - 1), np.diff(wiring.booking_first))
    channels = np.unique(wiring.bookings[np.isin(owner, counters), 0])
    if not always and len(channels) > len(circuit.plans):
        return nothing_shared(circuit)
    by_step = [np.unique(layout.sources[~changed[layout.sources]]) for layout in layouts]
    return Shared(
        offsets([len(each) for each in by_step]),
        integers(np.concatenate(by_step)),
        integers(np.flatnonzero(entered)),
        integers(np.where(entered, np.cumsum(entered) - 1, -1)),
        integers(channels),
    )


def _not_in_common(programmes: list[tuple[int, ...]]) -> set[int]:
    """The steps that these programmes for one cycle do not all take, in the same order."""
    every = {step for steps in programmes for step in steps}
    common = every.intersection(*programmes)
    orders = {tuple(step for step in steps if step in common) for steps in programmes}
    return every - common if len(orders) == 1 else every

"""A step's flows as arrays, with each `rest` worked out."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from markov.arrays import Ints, integers
from markov.engine.model import Flow, Reward, Step
from markov.formulas.tree import ONE, ZERO, Expr, total


@dataclass(frozen=True, eq=False)
class Layout:
    """A step's flows in order of source, with each `rest` worked out and impossible flows left out."""

    step: Step
    flows: list[Flow]
    sources: Ints
    targets: Ints
    formulas: list[Expr]  # the distinct probabilities
    formula_index: Ints
    rewards: list[tuple[Reward, ...]]  # the distinct sets of rewards
    reward_index: Ints
    sums: dict[int, tuple[Expr, Flow]]  # by source: what must come to 1
    rests: set[tuple[int, int]]


_LAYOUTS: WeakKeyDictionary[Step, Layout] = WeakKeyDictionary()


def lay_out(step: Step, states: int) -> Layout:
    """The layout of a step, in a model with this many states. OUTSIDE is placed after them all."""
    if step in _LAYOUTS:
        return _LAYOUTS[step]
    rows: dict[int, list[Flow]] = {}
    for flow in step.flows:
        rows.setdefault(flow.source % (states + 1), []).append(flow)
    flows, sums, rests = [], {}, set()
    totals: dict[tuple[Expr | None, ...], tuple[Expr, Expr]] = {}
    for source, row in sorted(rows.items()):
        given = tuple([flow.probability for flow in row])
        if given not in totals:
            added = total(chance for chance in given if chance is not None)
            totals[given] = added, 1 - added
        if None not in given and step.kind == "move" and totals[given][0] is not ONE:
            sums[source] = totals[given][0], row[-1]
        for flow in row:
            if flow.probability is None:
                rests.add((source, flow.target))
            if flow.probability is None or flow.source != source:
                flow = Flow(
                    source, flow.target, flow.probability or totals[given][1], flow.rewards, flow.place
                )
            if flow.probability is not ZERO:
                flows.append(flow)
        if not flows or flows[-1].source != source:  # keeps the row in sight, so that its sum is checked
            flows.append(row[0]._replace(source=source, probability=ZERO))
    formulas: dict[Expr, int] = {}
    rewards: dict[int, tuple[int, tuple[Reward, ...]]] = {}
    formula_index = [formulas.setdefault(flow.probability or ONE, len(formulas)) for flow in flows]
    reward_index = [
        rewards.setdefault(id(flow.rewards), (len(rewards), flow.rewards))[0] if flow.rewards else -1
        for flow in flows
    ]
    layout = _LAYOUTS[step] = Layout(
        Step(step.name, (), step.kind, step.limits),  # a copy, or the cache would keep its own key alive
        flows,
        integers([flow.source for flow in flows]),
        integers([flow.target for flow in flows]),
        list(formulas),
        integers(formula_index),
        [earned for _, earned in rewards.values()],
        integers(reward_index),
        sums,
        rests,
    )
    return layout

"""Expands the states whose formulas use `time_in_state`, each to the depth that it needs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

from markov import limits
from markov.engine.model import OUTSIDE, Flow, Model, State, Step
from markov.errors import refuse
from markov.formulas.tree import ONE, Expr, Substitution, number

TIME_IN_STATE = "time_in_state"  # 1 in the first cycle after entry


def with_tunnels(model: Model) -> Model:
    """The same model with a slot for each cycle spent in such a state. The last slot keeps its members."""
    timed: dict[int, dict[Expr, Flow]] = {}
    for step in model.steps():
        for flow in step.flows:
            for formula in (flow.probability or ONE, *(reward.amount for reward in flow.rewards)):
                if TIME_IN_STATE in formula.names:
                    timed.setdefault(flow.source, {})[formula] = flow
    if not timed:
        return model

    @cache
    def clock(slot: int) -> Substitution:
        return Substitution({TIME_IN_STATE: number(max(slot, 1))})

    depths = {state: _depth(formulas, model, clock) for state, formulas in timed.items()}
    cycles = {steps: None for strategy in model.strategies for steps in strategy.cycles}
    # Slot 0 holds those who entered in an earlier step of this same cycle.
    entered = {
        flow.target
        for steps in cycles
        for step in steps[:-1]
        for flow in step.flows
        if flow.target != flow.source
    }
    states, slots = list[State](), []
    for index, state in enumerate(model.states):
        depth = depths.get(index, 1)
        numbers = range(0 if depth > 1 and index in entered else 1, depth + 1)
        slots.append({slot: len(states) + at for at, slot in enumerate(numbers)})
        states += [_slot(state, slot, depth) for slot in numbers]
    if len(states) > limits.STATES:
        cause = f"With its tunnels the model has {len(states):,} states; the limit is {limits.STATES:,}."
        raise refuse("Transitions", cause, "Cap the time with MIN(time_in_state, n).")

    @cache
    def expand(step: Step, last: bool) -> Step:
        return replace(step, flows=tuple(_flows(step, last, slots, clock)))

    expanded = {steps: tuple(expand(step, step is steps[-1]) for step in steps) for steps in cycles}
    strategies = []
    for strategy in model.strategies:
        start, count = expand(strategy.start, False), expand(strategy.count, False)
        by_cycle = tuple(expanded[steps] for steps in strategy.cycles)
        strategies.append(replace(strategy, start=start, count=count, cycles=by_cycle))
    return replace(model, states=tuple(states), strategies=tuple(strategies))


def _depth(formulas: dict[Expr, Flow], model: Model, clock: Callable[[int], Substitution]) -> int:
    """The first slot from which none of these formulas changes within the horizon, under any strategy."""
    binds = [
        Substitution(dict(overrides))
        for overrides in {tuple(strategy.overrides.items()) for strategy in model.strategies}
    ]
    depth = 1
    for formula in {bind(formula) for formula in formulas for bind in binds}:
        slot = model.timeline.cycles + 1
        final = clock(slot)(formula)
        while slot > depth and clock(slot - 1)(formula) is final:
            slot -= 1
        depth = max(depth, slot)
    return depth


def _slot(state: State, slot: int, depth: int) -> State:
    if depth == 1:
        return state
    return state._replace(name=f"{state.name} [{slot or 'new'}{'+' if slot == depth else ''}]")


def _flows(
    step: Step, last: bool, slots: Sequence[dict[int, int]], clock: Callable[[int], Substitution]
) -> Iterable[Flow]:
    """A step's flows between slots. The last step of a cycle also moves everyone who stays one slot on."""
    flows = list(step.flows)
    if last:
        sources = {flow.source for flow in flows}
        flows += [
            Flow(at, at, ONE) for at, of_state in enumerate(slots) if len(of_state) > 1 and at not in sources
        ]
    for flow in flows:
        targets = slots[flow.target]
        if flow.source == OUTSIDE:
            yield flow._replace(target=targets[1])
            continue
        for slot, source in slots[flow.source].items():
            if flow.target == flow.source:
                target = targets.get(slot + last, source)
            else:
                target = targets[1] if last else targets.get(0, targets[1])
            rewards = flow.rewards
            if any(TIME_IN_STATE in reward.amount.names for reward in rewards):
                rewards = tuple(reward._replace(amount=clock(slot)(reward.amount)) for reward in rewards)
            yield Flow(
                source, target, flow.probability and clock(slot)(flow.probability), rewards, flow.place
            )

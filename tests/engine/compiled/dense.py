"""The kernel's oracle: one dense matrix a step, one draw at a time, nothing shared or skipped."""

import numpy as np

from markov.formulas.tree import Substitution, evaluate


def point_weights(correction, cycles):
    """Textbook weights for the rows of a trace."""
    weights = np.zeros(cycles + 1)
    if correction == "start":
        weights[:-1] = 1
    elif correction == "end":
        weights[1:] = 1
    elif correction == "trapezoid" or cycles == 1:
        weights[:-1] += 0.5
        weights[1:] += 0.5
    else:
        even = cycles if cycles % 2 == 0 else cycles - 3
        for first in range(0, even, 2):
            weights[first : first + 3] += np.array([1, 4, 1]) / 3
        if even < cycles:
            weights[even:] += np.array([3, 9, 9, 3]) / 8
    return weights


def simulate(model, strategy, draw):
    """The totals by outcome, and the trace."""
    line, size = model.timeline, len(model.states) + 1
    bind = Substitution(strategy.overrides)
    rates = {each.name: float(evaluate(bind(each.discount_rate), draw)) for each in model.outcomes}
    totals = dict.fromkeys(rates, 0.0)

    def value(formula, cycle):
        time = cycle * line.cycle_length
        return float(
            evaluate(bind(formula), {**draw, "cycle": cycle + 1, "time": time, "age": line.start_age + time})
        )

    def book(rewards, people, cycle, share=None):
        for reward in rewards:
            passed = (
                {"start": 0, "outset": 0, "middle": 0.5, "end": 1}[reward.when] if share is None else share
            )
            discount = (1 + rates[reward.outcome]) ** (-(cycle + passed) * line.cycle_length)
            totals[reward.outcome] += (cycle >= 0) * people * value(reward.amount, cycle) * discount

    def take(step, cohort, cycle):
        matrix = np.zeros((size, size))
        for flow in sorted(step.flows, key=lambda flow: flow.probability is None):
            chance = (
                1 - matrix[flow.source].sum() if flow.probability is None else value(flow.probability, cycle)
            )
            matrix[flow.source, flow.target] += chance
            book(flow.rewards, cohort[flow.source] * chance, cycle)
        if step.kind == "condition":
            return cohort @ matrix / (cohort @ matrix).sum()
        for state in set(range(size)) - {flow.source % size for flow in step.flows}:
            matrix[state, state] = 1
        return cohort @ matrix

    cohort = take(strategy.start, np.eye(size)[-1], -line.run_in)
    rows = []
    for cycle, steps in enumerate(strategy.cycles, start=-line.run_in):
        rows.append(cohort)
        for step in steps:
            cohort = take(step, cohort, cycle)
    trace = np.array([*rows, cohort])[line.run_in :, :-1]

    left = point_weights(line.correction, line.cycles)
    for cycle in range(line.cycles):  # each cycle takes one unit of weight, from its first row first
        first = left[cycle]
        left[cycle + 1] -= 1 - first
        for flow in strategy.count.flows:
            book(flow.rewards, trace[cycle, flow.source] * first * line.cycle_length, cycle, 0)
            book(flow.rewards, trace[cycle + 1, flow.source] * (1 - first) * line.cycle_length, cycle, 1)
    return totals, trace

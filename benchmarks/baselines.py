"""What we are timed against: the same work, done plainly with numpy and with scipy.sparse."""

import numpy as np
from scipy import sparse

from markov.arrays import Floats
from markov.engine.compiled.coefficients import Coefficients
from markov.engine.compiled.wiring import WiredModel


def sick_sicker(draws: dict[str, Floats], mortality: Floats, *, tunnel: bool) -> Floats:
    """Cost and QALYs × strategy × draw, from a dense matrix for each draw and strategy."""
    p = {name: np.tile(values, 4) for name, values in draws.items()}
    count, depth, cycles = len(p["c_h"]), 75 if tunnel else 1, len(mortality)
    drug_a, drug_b = (np.repeat(each, count // 4) for each in ([0, 1, 0, 1], [0, 0, 1, 1]))
    sick, sicker, dead = np.arange(1, depth + 1), depth + 1, depth + 2
    if tunnel:
        rates = np.diff(np.outer(np.arange(depth + 1), p["r_s1s2_scale"]) ** p["r_s1s2_shape"], axis=0)
    else:
        rates = p["r_s1s2"][None]
    worsens = -np.expm1(-rates * p["hr_s1s2_trtb"] ** drug_b)
    falls_ill, recovers = -np.expm1(-p["r_hs1"]), -np.expm1(-p["r_s1h"])
    stays = 1 - recovers - worsens
    weights = np.where(np.arange(cycles + 1) % 2, 2 / 3, 4 / 3)
    weights[[0, -1]] = 1 / 3
    weights /= 1.03 ** np.arange(cycles + 1)
    matrix, cohort = np.zeros((dead + 1, dead + 1, count)), np.zeros((dead + 1, count))
    matrix[dead, dead] = cohort[0] = 1
    years, onsets, deaths = weights[0] * cohort, np.zeros(count), np.zeros(count)
    for rate, weight in zip(mortality, weights[1:], strict=True):
        alive = np.exp(-rate), np.exp(-rate * p["hr_s1"]), np.exp(-rate * p["hr_s2"])
        matrix[0, 0], matrix[0, 1] = alive[0] * (1 - falls_ill), alive[0] * falls_ill
        matrix[sick, 0], matrix[sick, sicker] = alive[1] * recovers, alive[1] * worsens
        matrix[sick, np.minimum(sick + 1, depth)], matrix[sicker, sicker] = alive[1] * stays, alive[2]
        matrix[0, dead], matrix[sick, dead], matrix[sicker, dead] = (1 - each for each in alive)
        following = np.einsum("fn,ftn->tn", cohort, matrix)
        onsets += weight * cohort[0] * matrix[0, 1]
        deaths += weight * (following[dead] - cohort[dead])
        years += weight * following
        cohort = following
    ill, drugs = years[sick].sum(axis=0), drug_a * p["c_trta"] + drug_b * p["c_trtb"]
    cost = years[0] * p["c_h"] + ill * (p["c_s1"] + drugs) + years[sicker] * (p["c_s2"] + drugs)
    qalys = years[0] * p["u_h"] + ill * np.where(drug_a, p["u_trta"], p["u_s1"]) + years[sicker] * p["u_s2"]
    cost, qalys = cost + onsets * p["ic_hs1"] + deaths * p["ic_d"], qalys - onsets * p["du_hs1"]
    return np.array([cost, qalys]).reshape(2, 4, -1)


class _Step:
    """One step's sparse matrix, with a row for each state and then for each kind of reward."""

    def __init__(self, wired: WiredModel, index: int) -> None:
        wiring, layout, states = wired.wiring, wired.steps[index].layout, len(wired.model.states) + 1
        flows = wiring.flows[wiring.flow_first[index, 0] : wiring.flow_first[index, -1]]
        first, last = wiring.counter_first[index : index + 2]
        self.kind, rewarded = layout.step.kind, flows["counter"] >= 0
        idle = np.setdiff1d(np.arange(states), layout.sources)[: states * (self.kind != "condition")]
        rows = np.concatenate([flows["target"], idle, states + flows["counter"][rewarded] - first])
        columns = np.concatenate([layout.sources, idle, layout.sources[rewarded]])
        order = np.argsort(rows, kind="stable")
        self.coefficients = np.concatenate([flows["chance"], 0 * idle, flows["chance"][rewarded]])[order]
        starts = np.searchsorted(rows[order], np.arange(states + last - first + 1))
        shape = (len(starts) - 1, states)
        self.matrix = sparse.csr_array((np.zeros(len(rows)), columns[order], starts), shape=shape)
        self.payoffs = wiring.payoffs[wiring.payoff_first[first] : wiring.payoff_first[last]]
        self.counters = states + np.repeat(
            np.arange(last - first), np.diff(wiring.payoff_first[first : last + 1])
        )
        self.channels = np.equal.outer(np.arange(len(wired.channels)), self.payoffs["channel"]).astype(float)


class SparseStepping:
    """A draw at a time. Strategies that take the same steps in a cycle are stepped as one block."""

    def __init__(self, wired: WiredModel) -> None:
        self._wired, self._coefficients = wired, Coefficients(wired)
        self._steps = [_Step(wired, index) for index in range(len(wired.steps))]

    def run(self, draws: dict[str, Floats]) -> Floats:
        """Strategy × channel × draw, for one person."""
        table = self._coefficients.new_table(len(next(iter(draws.values()))))
        self._coefficients.fill(table, draws, str)
        return np.stack(
            [self._one(np.nan_to_num(column)) for column in table[: self._coefficients.rows].T], axis=-1
        )

    def _one(self, column: Floats) -> Floats:
        wired, wiring, line = self._wired, self._wired.wiring, self._wired.model.timeline
        varying = column[wiring.constants :].reshape(line.length, -1)
        values = np.hstack([np.tile(column[: wiring.constants], (line.length, 1)), varying])
        states, sequences = len(wired.model.states) + 1, list(wired.sequences)
        cohort, totals = (
            np.zeros((states, len(wired.plans))),
            np.zeros((len(wired.channels), len(wired.plans))),
        )
        cohort[-1] = 1
        for cycle, plans in enumerate(wired.plans.T):
            for sequence in np.unique(plans):
                members = np.flatnonzero(plans == sequence)
                block = np.ascontiguousarray(cohort[:, members])
                for step in (self._steps[index] for index in sequences[sequence]):
                    step.matrix.data = values[min(cycle, line.length - 1)].take(step.coefficients)
                    moved, when = step.matrix @ block, cycle - step.payoffs["lag"]
                    if cycle >= line.run_in and len(when):
                        counted, when = (line.run_in <= when) & (when < line.length), when % line.length
                        worth = (
                            counted
                            * values[when, step.payoffs["amount"]]
                            * values[when, step.payoffs["weight"]]
                        )
                        totals[:, members] += (step.channels * worth) @ moved[step.counters]
                    block = (
                        moved[:states] / moved[:states].sum(axis=0)
                        if step.kind == "condition"
                        else moved[:states]
                    )
                cohort[:, members] = block
        return totals.T

"""Age-dependent Sick-Sicker in heormodel. run.py starts this in an environment that has only that.

Usage: python rival.py DRAWS.npz RESULTS.npz
"""

import sys
import time

import numpy as np
import pandas as pd
from heormodel.models.markov import CohortSpec, MarkovModel

given = dict(np.load(sys.argv[1]))
mortality = given.pop("mortality")


def matrices(row: pd.Series, strategy: str) -> CohortSpec:
    p, drug_a, drug_b = row.to_dict(), "A" in strategy, "B" in strategy
    falls_ill, recovers = -np.expm1(-p["r_hs1"]), -np.expm1(-p["r_s1h"])
    worsens = -np.expm1(-p["r_s1s2"] * p["hr_s1s2_trtb"] ** drug_b)
    alive = np.exp(-np.outer(mortality, [1, p["hr_s1"], p["hr_s2"]]))
    moves = [[1 - falls_ill, falls_ill, 0], [recovers, 1 - recovers - worsens, worsens], [0, 0, 1]]
    transition = np.zeros((len(mortality), 4, 4))
    transition[:, :3, :3], transition[:, :3, 3], transition[:, 3, 3] = alive[..., None] * moves, 1 - alive, 1
    drugs = drug_a * p["c_trta"] + drug_b * p["c_trtb"]
    cost = np.array([p["c_h"], p["c_s1"] + drugs, p["c_s2"] + drugs, 0])
    utility = np.array([p["u_h"], p["u_trta" if drug_a else "u_s1"], p["u_s2"], 0])
    cost_of_move, utility_of_move = np.zeros((2, 4, 4))
    cost_of_move[0, 1], cost_of_move[:3, 3], utility_of_move[0, 1] = p["ic_hs1"], p["ic_d"], -p["du_hs1"]
    return CohortSpec(transition, cost, utility, cost_of_move, utility_of_move)


started, strategies = time.perf_counter(), ("none", "A", "B", "AB")
model = MarkovModel(
    states=("H", "S1", "S2", "D"),
    interventions=strategies,
    transitions_and_rewards=matrices,
    n_cycles=len(mortality),
)
outcomes = model.evaluate(pd.DataFrame(given).rename_axis("iteration")).data
seconds = time.perf_counter() - started
np.savez(sys.argv[2], seconds=seconds, totals=np.stack([outcomes.loc[name].T for name in strategies], axis=1))

"""Acceptability curves, expected loss and the value of perfect information, from draws of cost and effect."""

from dataclasses import dataclass

import numpy as np

from markov.arrays import Floats
from markov.methods.frontier import best


@dataclass(frozen=True)
class Acceptability:
    """By threshold, and then by strategy."""

    chance_best: Floats  # ties share their draw
    expected_loss: Floats
    evpi: Floats
    evpi_error: Floats


def acceptability(cost: Floats, effect: Floats, thresholds: Floats) -> Acceptability:
    """`cost` and `effect` are strategy × draw."""
    chances, losses, errors = [], [], []
    for threshold in thresholds:
        net = threshold * effect - cost
        winners, most = best(net), net.max(axis=0)
        chances.append((winners / winners.sum(axis=0)).mean(axis=1))
        losses.append((most - net).mean(axis=1))
        errors.append((most - net[losses[-1].argmin()]).std(ddof=1) / np.sqrt(net.shape[1]))
    return Acceptability(np.array(chances), np.array(losses), np.min(losses, axis=1), np.array(errors))

"""The measures by their definitions. An ending is 0, 1 for the event, or 2 for another."""

import numpy as np


def uncensored(time, ending, weight, at, before):
    """Those who end at a time are no longer at risk of being censored at it."""
    chance = 1.0
    for u in np.unique(time[(ending == 0) & ((time < at) if before else (time <= at))]):
        lost = weight[(time == u) & (ending == 0)].sum()
        chance *= 1 - lost / (weight[time > u].sum() + lost)
    return chance


def concordance(time, ending, risk, weight, uno=False, tau=np.inf, known=None):
    """Wolbers's, which is Harrell's or Uno's if nothing competes. `known` weights give the G."""
    known = weight if known is None else known
    left = np.array([uncensored(time, ending, known, t, True) if uno else 1.0 for t in time])
    i, j = np.ogrid[: len(time), : len(time)]
    outlived = (time[j] > time[i]) | ((time[j] == time[i]) & (ending[j] != 1))
    spared = (time[j] < time[i]) & (ending[j] == 2)
    pair = (outlived / left[i] + spared / left[j]) / left[i] * weight[i] * weight[j]
    pair *= (ending[i] == 1) & (time[i] <= tau)
    return np.sum(pair * ((risk[i] > risk[j]) + (risk[i] == risk[j]) / 2)) / pair.sum()


def brier(time, ending, happened, chance, weight, at):
    left = [uncensored(time, ending, weight, min(t, at), t <= at) for t in time]
    known = (time > at) | (ending > 0)
    return np.sum((weight * (happened - chance) ** 2)[known] / np.array(left)[known]) / weight.sum()

"""The number of successes among independent trials with unequal odds, without loss of digits.

With `logits` (groups, n), e_t is the sum, over all sets of t members, of the product of their odds.
P(T = t) is e_t / Π(1 + odds). Given T, which members succeed does not change if every logit shifts.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from spillover.base.arrays import Floats, Ints

# With the period chosen below, the characteristic function is under 1e-16 at all the others.
_FREQUENCIES = 30


def log_sums(logits: Floats) -> Floats:
    """(groups, n + 1) log e_t for every t."""
    table = np.full((logits.shape[1] + 1, len(logits)), -np.inf)
    table[0] = 0.0
    for count, column in enumerate(logits.T, start=1):
        table[1 : count + 1] = np.logaddexp(table[1 : count + 1], table[:count] + column)
    return table.T


def inclusion(logits: Floats, sums: Floats) -> Floats:
    """(groups, members, 2, n + 1) P(own | T = t), for the members whose `logits` are given.

    P(1 | t) = r_t P(0 | t − 1), where r_t rises with t. Run upwards, the recursion damps its errors
    while r is under 1; run downwards, while r is over 1. Each entry is taken from the sound run.
    """
    log_ratio = logits - np.diff(sums, axis=1).T[..., None]
    damping, low = np.exp(-np.abs(log_ratio)), log_ratio <= 0
    size = len(damping)
    upwards, downwards = np.zeros((2, size + 1, *logits.shape))
    for step in range(size):
        upwards[step + 1] = damping[step] * (1 - upwards[step])
        downwards[-step - 2] = damping[-step - 1] * (1 - downwards[-step - 1])
    edge = np.ones((1, *logits.shape), dtype=bool)
    untreated = np.where(np.concatenate([low, ~edge]), 1 - upwards, downwards)
    treated = np.where(np.concatenate([edge, low]), upwards, 1 - downwards)
    return np.stack([untreated, treated]).transpose(2, 3, 0, 1)


def _shift(logits: Floats, count: Ints) -> Floats:
    """(groups, 1) A shift of the logits that brings the mean number near `count`."""
    size = logits.shape[1]
    wanted = np.clip(count, 0.5, size - 0.5)
    centre = logit(wanted / size)
    low, high = centre - logits.max(axis=1), centre - logits.min(axis=1)
    shift = centre - logits.mean(axis=1)
    for _ in range(200):
        probability = expit(logits + shift[:, None])
        gap = wanted - probability.sum(axis=1)
        if not (far := np.abs(gap) > 0.1).any():
            break
        low, high = np.where(gap > 0, shift, low), np.where(gap < 0, shift, high)
        newton = shift + gap / np.maximum((probability * (1 - probability)).sum(axis=1), 1e-9)
        inside = (newton > low) & (newton < high)
        shift = np.where(far, np.where(inside, newton, (low + high) / 2), shift)
    return shift[:, None]


def at_observed(logits: Floats, treated: Ints) -> tuple[Floats, Floats]:
    """log e_t at each group's own count, and (groups, n) log P(each member's treatment | T).

    Once shifted, the count lies at the centre of its distribution, where a fixed number of terms of
    the characteristic function give its chance in full. So the cost is linear in n.
    """
    count, size = treated.sum(axis=1), logits.shape[1]
    shift = _shift(logits, count)
    shifted = logits + shift
    probability, against = expit(shifted), expit(-shifted)
    spread = np.sqrt((probability * against).sum(axis=1))
    # An odd period keeps every member's factor away from zero, so it can be divided out.
    half = (np.minimum(size + 1, 10 * spread + 16) // 2).astype(np.int64)
    period = 2 * half + 1
    total, without = np.ones(len(logits)), np.ones(logits.shape)
    for step in range(1, min(half.max(), _FREQUENCIES) + 1):
        turn = np.exp(2j * np.pi * step / period)
        factors = against + probability * turn[:, None]
        whole = 2 * (step <= half) * factors.prod(axis=1)
        whole *= np.exp(-2j * np.pi * (step * count % period) / period)
        total += whole.real
        without += (np.where(treated, (whole * turn)[:, None], whole[:, None]) / factors).real
    log_sum = np.log(total / period) - log_expit(-shifted).sum(axis=1) - count * shift[:, 0]
    own = log_expit(np.where(treated, shifted, -shifted))
    return log_sum, own + np.log(np.maximum(without, 1e-300) / total[:, None])

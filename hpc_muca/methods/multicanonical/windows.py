"""Cutting W into windows. Each follows W over a few widths of S, and is linear beyond them.

A round trip takes the square of its range, so a first reliable result from K windows costs about K
times less. The windows meet end to end in β, and overlap through the tails of S.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hpc_muca.methods.cost import NARROW_RANGE
from hpc_muca.methods.multicanonical.survey import knot_count
from hpc_muca.sampling.weight import SplineWeight

_WIDTHS_PER_WINDOW = 3.5  # narrower ones spend most of a round trip in their tails
_POINTS = 4000
_WINDOWS_PER_END_SHARE, _END_SHARES = 5, (2, 4)


def window_count(asked: int | str, widths: float) -> int:
    if isinstance(asked, int):
        return asked
    return round(widths / _WIDTHS_PER_WINDOW) if widths > NARROW_RANGE else 1


def window_shares(count: int) -> np.ndarray:
    """Of the updates. Windows of equally many widths add equally to the error, at equal cost.

    An end has no neighbour to help with its outer tail, and so is the last to prove its overlap.
    Among many windows it can have more, at no more than a fifth of the variance.
    """
    shares = np.ones(count)
    shares[[0, -1]] = np.clip(count / _WINDOWS_PER_END_SHARE, *_END_SHARES)
    return shares / shares.sum()


@lru_cache(256)
def cut(weight: SplineWeight, count: int) -> tuple[SplineWeight, ...]:
    """Windows of equally many widths, ∫ √(−dS dW′), by rising action."""
    if count == 1:
        return (weight,)
    actions = np.linspace(weight.low, weight.high, _POINTS)
    slopes = np.minimum.accumulate([*map(weight.slope, actions.tolist())]).clip(weight.beta_min)
    # The mean fall is mixed in, so that the slope falls everywhere, even where W′ does not.
    slopes += 1e-6 * (np.linspace(weight.beta_max, weight.beta_min, _POINTS) - slopes)
    places = np.append(0, np.cumsum(np.sqrt(-np.diff(slopes) * np.diff(actions))))
    edges = np.linspace(0, places[-1], count + 1)
    joints, betas = (np.interp(edges, places, x).tolist() for x in (actions, slopes))
    knots = knot_count(places[-1] / count)
    values = (weight.at(np.linspace(joints[k], joints[k + 1], knots)) for k in range(count))
    return tuple(
        SplineWeight(
            joints[k], joints[k + 1], betas[k + 1], betas[k], tuple(own.tolist()), weight.mass_map
        )
        for k, own in enumerate(values)
    )

"""Cutting W into windows. Each follows W over a few widths of S, and is linear beyond them.

The updates of a round trip grow as the square of its range, so a first reliable result from K
windows costs about K times less. The windows meet end to end in β, and overlap through the tails of
S.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from hpc_muca.methods.cost import NARROW_RANGE
from hpc_muca.methods.multicanonical.survey import knot_count
from hpc_muca.sampling.weight import SplineWeight

_WIDTHS_PER_WINDOW = 3.5  # narrower ones spend most of a round trip in their tails
_POINTS = 4000  # the number of actions at which W′ is evaluated, to place the edges
# An end window gets one ordinary share of the updates for so many windows, within these limits.
_WINDOWS_PER_END_SHARE = 5
_END_SHARES = (2, 4)


def window_count(asked: int | str, widths: float) -> int:
    """Return the number of windows over so many widths of S, if `weight.windows` is `asked`."""
    if isinstance(asked, int):
        return asked
    return round(widths / _WIDTHS_PER_WINDOW) if widths > NARROW_RANGE else 1


def window_shares(count: int) -> np.ndarray:
    """Return each window's share of the updates. The shares sum to 1.

    Windows of equally many widths add equally to the error, at equal cost. But a window at an end
    has no neighbour to help with its outer tail, and so is the last to pass the test of overlap.
    Among many windows it can have more, at no more than a fifth of the variance.
    """
    shares = np.ones(count)
    shares[[0, -1]] = np.clip(count / _WINDOWS_PER_END_SHARE, *_END_SHARES)
    return shares / float(shares.sum())


@lru_cache(256)
def cut_into_windows(weight: SplineWeight, count: int) -> tuple[SplineWeight, ...]:
    """Cut a weight into windows of equally many widths of S, and return them by rising action.

    The number of widths between two actions is ∫ √(−dS dW′).
    """
    if count == 1:
        return (weight,)
    actions = np.linspace(weight.low, weight.high, _POINTS)
    slopes = np.minimum.accumulate([*map(weight.slope, actions.tolist())]).clip(weight.beta_min)
    # The mean fall is mixed in, so that the slope falls everywhere, even where W′ does not.
    slopes += 1e-6 * (np.linspace(weight.beta_max, weight.beta_min, _POINTS) - slopes)
    widths = np.append(0, np.cumsum(np.sqrt(-np.diff(slopes) * np.diff(actions))))
    edges = np.linspace(0, widths[-1], count + 1)
    edge_actions, edge_betas = (np.interp(edges, widths, x).tolist() for x in (actions, slopes))
    knots = knot_count(widths[-1] / count)
    return tuple(
        SplineWeight(
            low=low,
            high=high,
            beta_min=edge_betas[k + 1],
            beta_max=edge_betas[k],
            values=tuple(weight.at(np.linspace(low, high, knots)).tolist()),
            mass_map=weight.mass_map,
        )
        for k, (low, high) in enumerate(pairwise(edge_actions))
    )

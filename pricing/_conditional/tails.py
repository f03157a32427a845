"""The error that comes from the outermost points, which the scatter of the replicates shows badly.

Where a replicate has less than one point, its mean is skewed: most replicates miss what lies there, agree
with each other, and suggest too small an error. So the integrand is probed there on purpose. The probes lie
in random directions, on spheres that a point falls outside of with the `CHANCES` ``t``. If probe ``i`` has
the value ``r_i`` and stands for the chance ``p_i``, the variance from that region is about

    sum_i r_i^2 p_i min(1 / paths, t_i),    over the probes with t_i < replicates / paths

The first factor in the minimum is that of a Poisson count. The second takes over where no point is expected
at all, and the error is simply the part of the mean that is missed.
"""

import functools

import numpy as np
from scipy import special

from pricing._conditional.replicates import REPLICATES
from pricing._types import Array

CHANCES = np.geomspace(1 / 32, 1e-8, 128)
_SHARES = CHANCES * np.log(CHANCES[0] / CHANCES[1])


def spread_out(normals: Array) -> None:
    """Move the last columns of some standard normals to the spheres, in place."""
    probes = normals[:, -len(CHANCES) :]
    probes *= np.sqrt(_squared_radii(len(normals)) / (probes * probes).sum(axis=0))


def tail_error(values: Array, paths: int, replicates: int = REPLICATES) -> Array:
    """The standard error per row, from the weighted integrand at the probes."""
    factors = _SHARES * np.minimum(1 / paths, CHANCES) * (replicates / paths >= CHANCES)
    return np.sqrt((values * values * factors).sum(axis=1))


@functools.cache
def _squared_radii(dimensions: int) -> Array:
    return special.chdtri(dimensions, CHANCES)

"""Ranking methods that do not all price the same cells.

Errors are comparable only on the same cells, or a method could win by skipping the hard ones. `place`
ranks only the methods that price every cell that the widest method does.

`rank` gives every method a rank, at the cost of several comparisons, called leagues. The first starts from
the method that prices the most cells, and takes in the others, widest first, as long as the cells that they
have in common stay at least `SHARE` of its own. The next starts from the widest method that is left over,
and the methods of earlier leagues compete in it too.
"""

import numpy as np
from numpy.typing import NDArray

from store._queries.scanning.scan import RESOLVED
from store._queries.scanning.tally import PATTERNS, Fields

SHARE = 0.9


def place(keys: NDArray[np.int64], tally: Fields) -> Fields:
    """As `rank`, among the methods that skip no cell. The others have rank 0."""
    return rank(keys, tally, share=1.0, leagues=1)


def rank(keys: NDArray[np.int64], tally: Fields, share: float = SHARE, leagues: int | None = None) -> Fields:
    """Each method's standing in each group, as arrays of shape (methods, groups). League 0 is none.

    `tally` is by group and set of methods, and has ``compared``, ``squares``, ``seconds`` and ``variance``.
    """
    first = np.diff(keys // PATTERNS, prepend=-1) > 0
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    has, cells = tally["compared"] > 0, tally["compared"].max(axis=0)
    each_key, each_group = np.arange(len(keys)), np.arange(len(starts))

    def total(values: NDArray[np.generic], among: NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.add.reduceat(np.where(among, values, 0), starts, axis=-1)

    own = total(tally["compared"], has)
    found: Fields = {
        name: np.zeros(own.shape, int) for name in ("league", "rank", "field", "common", "leader")
    }
    found |= {name: np.full(own.shape, np.nan) for name in ("rms", "noise", "seconds")}
    found |= {name: np.zeros(own.shape, bool) for name in ("resolved", "tied", "efficient")}
    for league in range(1, 1 + (leagues or len(own))):
        waiting = (own > 0) & (found["league"] == 0)
        if not waiting.any():
            break
        order = np.lexsort((-own, ~waiting), axis=0)
        needed = share * own[order[0], each_group]
        common, inside = waiting.any(axis=0)[group], np.zeros_like(waiting)
        for method in order:
            narrowed = common & has[method[group], each_key]
            joins = total(cells, narrowed) >= np.maximum(needed, 1)
            inside[method, each_group] = joins
            common = np.where(joins[group], narrowed, common)
        count = np.maximum(total(cells, common), 1)
        rms = np.where(inside, np.sqrt(total(tally["squares"], common) / count), np.nan)
        standing = _standing(
            rms, np.sqrt(total(tally["variance"], common) / count), total(tally["seconds"], common) / count
        )
        standing |= {"league": np.array(league), "common": count}
        for name, values in standing.items():
            found[name] = np.where(inside & waiting, values, found[name])
    return found


def _standing(rms: NDArray[np.float64], noise: NDArray[np.float64], seconds: NDArray[np.float64]) -> Fields:
    """Within one league, outside which `rms` is NaN.

    A method is beaten only if its error is resolved, and exceeds another's by more than the noise.
    """
    inside, resolved = ~np.isnan(rms), rms > RESOLVED * noise
    rank = np.ones(rms.shape, int)
    for other in rms:
        rank += resolved & (rms > other + noise)
    equals, dominated = np.zeros(rms.shape, int), np.zeros(rms.shape, bool)
    for plays, its_rank, its_seconds in zip(inside, rank, seconds, strict=True):
        equals += plays & (its_rank == rank)
        no_worse = plays & (its_rank <= rank) & (its_seconds <= seconds)
        dominated |= no_worse & ((its_rank < rank) | (its_seconds < seconds))
    leader = np.lexsort((seconds, rank, ~inside), axis=0)[0]  # among equals, the fastest
    return {
        "rank": rank,
        "field": inside.sum(axis=0),
        "rms": rms,
        "noise": noise,
        "seconds": seconds,
        "resolved": resolved,
        "tied": equals > 1,
        "efficient": ~dominated & ~np.isnan(seconds),
        "leader": leader,
    }

"""Rough CPU times of the reference, for planning. No price depends on anything here."""

import numpy as np

from pricing._reference.greeks import order_of
from pricing._reference.rounds import first_paths
from pricing._reference.settings import Settings
from pricing._types import Array, Mask

OVERSHOOT = 1.44
"""The mean ratio of the paths that are run to those that are needed, since each round doubles them."""


def estimated_seconds(n_terms: int, n_strikes: int, settings: Settings, lognormal: bool) -> float:
    """For a market that is known only by its size: its legs are worth about 100, and moderately volatile.

    A single market may need 100 times fewer paths to reach a tolerance, or 10,000 times as many.
    """
    tolerance = max(settings.tolerance or 0.0, 5 * (settings.rel_tolerance or 0.0), 1e-12)
    if settings.engine == "plain":
        paths = (8.0 / tolerance) ** 2
    elif lognormal:
        paths = (0.12 * (min(n_terms, 8) / 8) ** 2.5 / tolerance) ** 1.5
    else:
        paths = (3.0 / tolerance) ** 1.4
    paths = settings.paths or min(max(paths, first_paths(settings, lognormal)), settings.max_paths)
    setup = 2e-3 + 1e-4 * n_strikes + 2e-6 * n_terms**2
    return setup + paths * path_seconds(n_strikes, 0, n_terms, settings, lognormal)


def paths_needed(
    errors: Array, prices: Array, paths: Array | int, n_terms: int, settings: Settings, lognormal: bool
) -> Array:
    """Where cells will stop that have these standard errors after so many paths."""
    if settings.paths:
        return np.full(errors.shape, float(settings.paths))
    order = 0.68 + 0.9 / max(n_terms - 1, 1) if lognormal else 0.7  # of convergence, as measured
    with np.errstate(all="ignore"):
        target = settings.target(prices)
        growth = np.nan_to_num(errors / target) ** (2.0 if settings.engine == "plain" else 1 / order)
        return np.minimum(paths * np.where(growth > 1, OVERSHOOT * growth, 1.0), settings.max_paths)


def sampling_seconds(paths: Array, apart: Mask, n_terms: int, settings: Settings, lognormal: bool) -> Array:
    """For markets whose strikes, along the last axis, run so many paths. Those not `apart` share theirs."""
    drawing = path_seconds(0, 0, n_terms, settings, lognormal)
    pricing = path_seconds(1, 0, n_terms, settings, lognormal) - drawing
    drawn = (paths * ~apart).max(axis=-1) + (paths * apart).sum(axis=-1)
    return drawing * drawn + pricing * paths.sum(axis=-1)


def path_seconds(n_strikes: int, n_apart: int, n_terms: int, settings: Settings, lognormal: bool) -> float:
    """For one path of some strikes, of which `n_apart` have paths of their own."""
    order = order_of(settings.greeks)
    derivatives = (0.0, 2e-8 + 4e-9 * n_terms, 8e-8 + 1e-8 * n_terms + 3e-11 * n_terms**2)[order]
    if settings.engine == "plain":
        path, strike = 1e-8 + 1e-8 * n_terms + 2e-11 * n_terms**2, 2e-9
        path += 0.0 if lognormal else 2e-7 + 2e-8 * n_terms
        derivatives *= 0.2
    elif lognormal:
        path, strike = 1.5e-7 + 8e-9 * n_terms + 4e-11 * n_terms**2, 3e-8
    else:
        path, strike = 7e-7 + 1e-7 * n_terms + 2e-10 * n_terms**2, 8e-8
    repeats = 1.0
    if not lognormal:  # differences; those of vega and cega are taken only on a random clock, so count half
        prices = {"theta": 4, "vega": min(n_terms, 20), "cega": 1}
        repeats += sum(prices.get(name, 0) for name in settings.greeks)
    return repeats * (path * (1 + n_apart) + n_strikes * strike) + n_strikes * derivatives

"""The coarse model of what a study costs. It may be off by ten times, and no price depends on it.

It orders the work and sizes the first tasks. A run corrects it by the times of its tasks, and ``sweep plan``
by its probe.
"""

from collections.abc import Sequence

from pricing._for_sweep import PER_ASSET, Size
from sweep._engine.pricers.pricer import Pricer
from sweep._study.study import Study

STORE_SECONDS = 2e-7  # one price
CALL_SECONDS = 4e-5  # one option priced alone, beyond its share of a batch
BATCH_SECONDS = 2e-3  # building a batch, and timing one method on it
OWN_SECONDS = 1e-3  # one call of a user's function


def pricer_seconds(pricer: Pricer, n_strikes: int, size: Size) -> float:
    """For the prices of one market."""
    if pricer.quoted:
        return 0.0
    if pricer.code is not None:
        return size.formula_seconds(n_strikes) if pricer.batched else OWN_SECONDS * n_strikes
    return size.method_seconds(pricer.name, pricer.settings, n_strikes)


def method_seconds(study: Study, pricers: Sequence[Pricer], n_strikes: int, size: Size) -> float:
    """For all that a study does with one market, but its reference."""
    pricings = 1 + sum(4 * (size.n_assets if greek in PER_ASSET else 1) for greek in study.greeks)
    seconds = size.building_seconds()
    for pricer in pricers:
        seconds += pricings * pricer_seconds(pricer, n_strikes, size) + STORE_SECONDS * n_strikes
        seconds += study.repeats * n_strikes * (CALL_SECONDS + pricer_seconds(pricer, 1, size))
    return seconds


def reference_seconds(study: Study, n_strikes: int, size: Size) -> float:
    return size.reference_seconds(study.reference, n_strikes) if study.reference else 0.0

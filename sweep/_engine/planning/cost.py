"""The coarse model of what a market costs. It may be off by ten times, and no price depends on it.

It orders the work and sizes the first tasks. A run corrects it by the times of its tasks, and ``sweep plan``
by its probe.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pricing._for_sweep import PER_ASSET, Offer, estimated_seconds, lookup
from sweep._engine.pricers.pricer import Pricer
from sweep._study.study import Study

STORE_SECONDS = 2e-7  # one price
CALL_SECONDS = 4e-5  # one option priced alone, beyond its share of a batch
BATCH_SECONDS = 2e-3  # building a batch, and timing one method on it
OWN_SECONDS = 1e-3  # one call of a user's function
FORMULA_SECONDS = 1e-8  # one term at one strike, in a closed form

DEARER = {
    10: ("beisser", "clb", "cmm", "cub", "hybmm_icub", "johnson", "le_floch"),
    100: (
        "auto",
        "caldana_ag",
        "caldana_lower",
        "carmona_durrleman",
        "cintb",
        "ecf",
        "icub",
        "slesn",
        "slsn",
    ),
    1000: ("choi", "hurd_zhou"),
}
"""The methods that take about so many times as long as a closed form."""


class Size(NamedTuple):
    """What a market's cost depends on."""

    n_assets: int
    n_terms: int
    expense: float  # of its model, where a lognormal one has 1


def building_seconds(size: Size) -> float:
    """For making one market. The cube is its skewness."""
    return 1e-6 + 2e-8 * size.n_terms**2 + (1e-10 if size.expense == 1 else 2e-8) * size.n_terms**3


def pricer_seconds(pricer: Pricer, n_strikes: int, size: Size) -> float:
    """For the prices of one market."""
    formula = FORMULA_SECONDS * (size.n_terms + 2) * (n_strikes + 4 + size.n_terms / 4)
    if pricer.quoted:
        return 0.0
    if pricer.code is not None:
        return formula if pricer.batched else OWN_SECONDS * n_strikes
    expense = 1.0 if pricer.settings.keys() & {"matched", "smile"} else size.expense
    if expense > 1 and lookup(pricer.name).needs == Offer.LOGNORMAL:
        return 0.0
    dearer = next((times for times, names in DEARER.items() if pricer.name in names), 1)
    return formula * expense * (dearer + pricer.settings.get("paths", 0) / 20)


def method_seconds(study: Study, pricers: Sequence[Pricer], n_strikes: int, size: Size) -> float:
    """For all that a study does with one market, but its reference."""
    pricings = 1 + sum(4 * (size.n_assets if greek in PER_ASSET else 1) for greek in study.greeks)
    seconds = building_seconds(size)
    for pricer in pricers:
        seconds += pricings * pricer_seconds(pricer, n_strikes, size) + STORE_SECONDS * n_strikes
        seconds += study.repeats * n_strikes * (CALL_SECONDS + pricer_seconds(pricer, 1, size))
    return seconds


def reference_seconds(study: Study, n_strikes: int, size: Size) -> float:
    settings = study.reference
    return estimated_seconds(size.n_terms, n_strikes, settings, size.expense == 1) if settings else 0.0

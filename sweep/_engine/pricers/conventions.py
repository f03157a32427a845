"""The market of a smile convention, as a user's function can be told it.

A convention gives each fixing its own volatility, which a model's arguments cannot always state.
"""

from collections.abc import Iterator

import numpy as np

from pricing import GBM, Option
from pricing._for_sweep import Batch, Mask


def restated(batch: Batch, plain: Mask | None) -> Iterator[tuple[Mask, Batch]]:
    """Some markets of a batch that has `stdev_scales`, with a batch that has the same prices without them.

    It has the contract itself where the volatilities of its assets can take up the scales, and otherwise a
    European basket with an asset for each term. `plain` is None for a function that reads legs and curves;
    for another, it marks the contracts that need neither.
    """
    assert batch.stdev_scales is not None
    held, model = batch.forwards != 0, batch.model
    factors = np.zeros((batch.n_assets, len(batch)))
    np.maximum.at(factors, batch.term_assets, np.where(held, batch.stdev_scales, 0.0).T)
    factors = np.where(factors > 0, factors, 1.0).T
    own = np.asarray(((factors[:, batch.term_assets] == batch.stdev_scales) | ~held).all(axis=1))
    curve = getattr(model, "volatility_curve", None)
    if curve is None:
        model = model.replace(volatility=model.volatility * factors)
    elif plain is None:
        model = model.replace(volatility_curve=curve.replace(values=curve.values * factors[:, :, None]))
    else:
        own &= (curve.values == curve.values[:, :, :1]).all(axis=(1, 2))
        model = model.replace(volatility=curve.values[:, :, 0] * factors, volatility_curve=None)
    if plain is not None:
        own &= plain
    if own.any():
        yield own, batch.replace(model=model, stdev_scales=None).take(own)
    if not own.all():
        yield ~own, _as_basket(batch.take(~own))


def _as_basket(batch: Batch) -> Batch:
    years = np.where(batch.maturity > 0, batch.maturity, 1.0)
    stdevs = np.sqrt(np.einsum("mkk->mk", batch.covariance))
    products = stdevs[:, :, None] * stdevs[:, None, :]
    correlation = np.clip(batch.covariance / np.where(products > 0, products, 1.0), -1, 1)
    np.einsum("mkk->mk", correlation)[...] = 1.0
    model = GBM(
        forward=batch.unit_forwards,
        volatility=stdevs / np.sqrt(years)[:, None],
        correlation=correlation,
        rate=-np.log(batch.discount) / years,
    )
    return Batch.of(Option(batch.term_weights, batch.strikes, years), model).replace(put=batch.put)

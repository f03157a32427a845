"""A study's smiles: rows of plain values, and the smiles of the assets in a batch."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import Array, Smile, Smiles, smiles_of


class SmileRows(list[dict[str, Any]]):
    """Checked rows, as a study keeps them."""

    @functools.cached_property
    def smiles(self) -> tuple[Smile, ...]:
        return smiles_of(self)

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """Of each asset's smile."""
        return {smile.name: place for place, smile in enumerate(self.smiles) if not smile.contract}


def checked_smiles(key: str, value: Any) -> SmileRows:
    if isinstance(value, SmileRows):
        return value
    return SmileRows(row for smile in smiles_of(value) for row in smile.rows())


def smiles_for(values: Mapping[str, Any], names: Any, scale: Array) -> Smiles:
    """The smiles of the assets with `names` ``(n,)`` or ``(M, n)``, under a stress ``(M, n)``."""
    if "smile" not in values:
        return Smiles((), np.full(scale.shape, -1), scale)
    rows = values["smile"]
    if len(rows.places) < len(rows.smiles):
        raise InputError("smile", "names a contract, which needs futures: give asset and expiry instead")
    distinct, which = np.unique(names, return_inverse=True)
    places = np.array([rows.places.get(name, -1) for name in distinct.tolist()])
    index = np.where(places < 0, -1, np.cumsum(places >= 0) - 1)[which].reshape(np.shape(names))
    return Smiles(tuple(rows.smiles[place] for place in places[places >= 0]), index, scale)


def refuse_bare(smiles: Smiles, names: Any, volatility: Any) -> None:
    """Refuse an asset that has no smile, and at most the zero that holds the place of one."""
    bare = np.broadcast_to((smiles.index < 0) & ~(np.asarray(volatility) > 0), smiles.scale.shape)
    if bare.any():
        name = np.broadcast_to(names, bare.shape)[bare][0]
        raise InputError(
            "volatility", f"{name} has no smile, and no volatility above 0: give it either", bare.any(axis=1)
        )

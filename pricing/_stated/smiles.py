"""Smiles as rows of plain values, and the smiles of the assets in a batch."""

import functools
from typing import Any

import numpy as np

from pricing._models.smiles.quotes import Smile, smiles_of
from pricing._models.smiles.surfaces import Smiles
from pricing._types import Array, InputError


class SmileRows(list[dict[str, Any]]):
    """Checked rows, as a study keeps them."""

    @functools.cached_property
    def smiles(self) -> tuple[Smile, ...]:
        return smiles_of(self)

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """Of each asset's smile."""
        return {smile.name: place for place, smile in enumerate(self.smiles) if not smile.contract}

    @classmethod
    def of(cls, given: Any) -> "SmileRows":
        if isinstance(given, cls):
            return given
        return cls(row for smile in smiles_of(given) for row in smile.rows())

    def of_assets(self, names: Any, scale: Array, volatility: Any) -> Smiles:
        """The smiles of the assets with `names` ``(n,)`` or ``(M, n)``, under a stress ``(M, n)``.

        One that has none needs a `volatility` above the zero that holds the place of a smile.
        """
        if not self:
            return Smiles((), np.full(scale.shape, -1), scale)
        if len(self.places) < len(self.smiles):
            raise InputError("smile", "names a contract, which needs futures: give asset and expiry instead")
        distinct, which = np.unique(names, return_inverse=True)
        places = np.array([self.places.get(name, -1) for name in distinct.tolist()])
        index = np.where(places < 0, -1, np.cumsum(places >= 0) - 1)[which].reshape(np.shape(names))
        bare = np.broadcast_to((index < 0) & ~(np.asarray(volatility) > 0), scale.shape)
        if bare.any():
            name = np.broadcast_to(names, bare.shape)[bare][0]
            reason = f"{name} has no smile, and no volatility above 0: give it either"
            raise InputError("volatility", reason, np.asarray(np.asarray(bare.any(axis=1))))
        return Smiles(tuple(self.smiles[place] for place in places[places >= 0]), index, scale)

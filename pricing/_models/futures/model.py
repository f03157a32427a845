"""Futures curves of some commodities."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import PSD_TOLERANCE, lazy, per_asset, require
from pricing._input.dates import Calendar
from pricing._input.unit_warnings import unit_warnings
from pricing._models.futures.contracts import FuturesContracts, decay_between
from pricing._models.futures.smiles import on_table
from pricing._models.futures.table import Contract, FuturesTable
from pricing._models.lognormal import GBM
from pricing._models.smiles.model import WithSmiles
from pricing._models.smiles.quotes import Smile, smiles_of
from pricing._models.smiles.surfaces import Smiles
from pricing._types import Array, InputError, Mask, Numbers, suggest


@dataclass(frozen=True, eq=False, kw_only=True)
class Futures(GBM):
    """Lognormal futures curves. The assets are commodities, and each fixing of a leg is on one contract.

    The option needs a `valuation_date`. Delta, gamma and vega are by contract, in the order of the result's
    `assets`. `correlation` is that between commodities, for the same delivery month.

    Parameters
    ----------
    futures
        A DataFrame or a list of rows, with ``commodity``, ``contract`` (the delivery month), ``expiry``,
        ``price`` and ``volatility``, which is implied up to ``option_expiry`` if that is given. Without that
        column, the parameter `volatility` gives one for each commodity.
    smile
        As in `GBM`, but a row names a ``commodity`` and a ``contract``. It takes the place of that contract's
        volatility, and has the same shape at all of its fixings.
    volatility_decay
        Per year: how fast a contract's volatility falls with its time to expiry (0). An option on two
        contracts of a commodity needs this or `correlation_decay`, if only as 0.
    far_volatility_ratio
        The volatility of the far end of the curve over that of the near end.
    far_correlation
        Between the factors that move the near end and the far end.
    correlation_decay
        Per year between two delivery months: the rate at which their correlation falls (0).
    volatility_scale
        Multiplies the volatility of every contract of a commodity.

    Examples
    --------
    >>> from pricing import Leg, Option, price
    >>> table = {"commodity": "gas", "contract": ["Dec-26", "Jan-27"], "expiry": ["2026-11-25", "2026-12-29"]}
    >>> table |= {"price": [3.5, 4.0], "volatility": [0.58, 0.60]}
    >>> legs = [Leg("gas", 1, period="Nov-26")]
    >>> option = Option(legs=legs, strike=3.5, maturity="2026-11-30", valuation_date="2026-09-01")
    >>> price(option, Futures(futures=table, correlation_decay=0.3), greeks=["delta"]).assets
    ('gas 2026-12', 'gas 2027-01')
    """

    futures: Any
    volatility_decay: Numbers = per_asset(None, low=0, high=100)
    far_volatility_ratio: Numbers = per_asset(0.0, low=0)
    far_correlation: Numbers = per_asset(1.0, low=-1, high=1)
    correlation_decay: Numbers = per_asset(None, low=0)
    volatility_scale: Numbers = per_asset(1.0, low=0)

    refuses = ("spot", "forward", "forward_curve", "volatility_curve")

    def __post_init__(self) -> None:
        given = vars(self)
        given["futures"] = table = FuturesTable.of(self.futures)
        if np.any(self.dividend):
            raise InputError("dividend", "cannot be given together with futures, which have no drift")
        if self.names is None and len(table.curves) > 1:
            for key in self.specs():
                if self.specs()[key].rank and isinstance(given[key], list | tuple):
                    order = list(table.curves)
                    raise InputError(key, f"has no labels: give it by commodity, or give names={order}")
        given["names"] = tuple(table.curves) if self.names is None else self.names
        super().__post_init__()
        for name in self.names or ():
            if name not in table.curves:
                raise InputError("futures", f"has no contract of {name!r}; {suggest(name, table.curves)}")
        if self.fx in ("quanto", "composite"):
            raise InputError(
                "fx", f"{self.fx!r} is not defined on futures curves: make each contract an asset"
            )

    def _take_smiles(self) -> None:
        """Keep the contracts' smiles for `contracts`. No commodity has one of its own."""
        members = on_table(smiles_of(self.smile), self.futures)
        vars(self)["smile"] = Smiles(members, np.full(len(self.names or ()), -1))
        super(WithSmiles, self).__post_init__()

    def _one_of(self, keys: tuple[str, ...]) -> None:
        """The table gives the prices, and each contract is checked for its volatility when it is used."""

    @lazy
    def unit_warnings(self) -> list[str]:
        quoted = [row.get("volatility", 0.0) for row in self.futures]
        return unit_warnings(vars(self)) + unit_warnings({"volatility": quoted})

    def contracts(self, used: Sequence[Contract], calendar: Calendar) -> FuturesContracts:
        """The market of some contracts."""
        names = list(self.names or ())
        owners = np.array([names.index(each.commodity) for each in used])
        if self.volatility_decay is None and self.correlation_decay is None:
            _refuse_perfect_correlation(used)
        fields = {key: getattr(self, key) for key in ("rate_curve", "fx")}
        for key, spec in self.specs().items():
            if spec.rank < 2 and (value := getattr(self, key)) is not None:
                fields[key] = value[..., owners] if spec.rank and np.ndim(value) else value
        scale = fields.pop("volatility_scale")
        delivery = np.array([each.month for each in used]) / 12
        expiry = calendar.years("futures", np.array([each.expiry for each in used]))
        option_expiry = calendar.years("futures", np.array([each.option_expiry for each in used]))
        smiles = self._smiles_of(used, calendar)
        for place, smile in smiles.items():
            if (stated := smile.expiries[0].time) is not None:
                if stated > expiry[place]:
                    reason = f"expires after the contract does, on {used[place].expiry}: correct its expiry"
                    raise InputError("smile", f"that of {used[place].name} {reason}")
                option_expiry[place] = stated
        # A volatility whose option has expired holds up to the expiry of the contract.
        option_expiry = np.where(option_expiry > 0, option_expiry, np.maximum(expiry, 0.0))
        smiled = np.isin(np.arange(len(used)), list(smiles))
        fields["volatility"] = _volatilities(used, fields.get("volatility"), smiled) * scale
        if self.smile_convexity is not None:
            fields["smile"] = _expiring(smiles, np.asarray(option_expiry, dtype=float), scale)
        decay = decay_between(delivery, np.zeros(len(used)) + fields.get("correlation_decay", 0.0))
        return FuturesContracts(
            **fields,
            names=[each.name for each in used],
            forward=_prices(used, fields.get("shift", 0.0)),
            correlation=self._correlation(owners, decay),
            commodity=np.argmax(owners[:, None] == owners, axis=1),
            delivery=delivery,
            expiry=np.maximum(expiry, 0.0),
            option_expiry=option_expiry,
        )

    def _smiles_of(self, used: Sequence[Contract], calendar: Calendar) -> dict[int, Smile]:
        """By their places, the smiles of those contracts that have one."""
        members = () if self.smile is None else self.smile.members
        named = {f"{smile.name} {smile.contract}": smile for smile in members}
        return {place: named[each.name].on(calendar) for place, each in enumerate(used) if each.name in named}

    def _correlation(self, owners: Any, decay: Array) -> Array:
        across = (
            self.correlation[..., owners[:, None], owners] if np.ndim(self.correlation) else self.correlation
        )
        matrix = np.where(owners[:, None] == owners, 1.0, across) * decay
        reason = (
            "gives the contracts a matrix that is not positive semi-definite: lower it, or bring the "
            "commodities' correlation_decay closer together"
        )
        require("correlation", np.linalg.eigvalsh(matrix)[..., 0] >= -PSD_TOLERANCE, 0, reason)
        return matrix


def _refuse_perfect_correlation(used: Sequence[Contract]) -> None:
    first: dict[str, Contract] = {}
    for contract in used:
        if (other := first.setdefault(contract.commodity, contract)) is not contract:
            reason = f"is missing, so {other.name} and {contract.name} would be perfectly correlated"
            raise InputError("correlation_decay", f"{reason}: give it, if only as 0")


def _prices(used: Sequence[Contract], shift: Numbers) -> Array:
    prices = np.array([each.price for each in used])
    if not (prices + shift > 0).all():
        place = np.nonzero(~(prices + shift > 0))[-1][0]
        if np.isnan(prices[place]):
            raise InputError("futures", f"{used[place].name} has no price: give it one")
        reason = (
            f"{used[place].name} has the price {prices[place]:g}, which needs a shift that makes it positive"
        )
        require("futures", prices + shift > 0, 1, reason)
    return prices


def _expiring(smiles: dict[int, Smile], option_expiry: Array, scale: Numbers) -> Smiles:
    """The smiles at their options' expiries. A contract that expires today has no use for one."""
    index = np.full(len(option_expiry), -1)
    members: list[Smile] = []
    for place, smile in smiles.items():
        if (years := float(option_expiry[place])) > 0:
            index[place] = len(members)
            members.append(dataclasses.replace(smile, expiries=(smile.expiries[0]._replace(time=years),)))
    return Smiles(tuple(members), index, scale)


def _volatilities(used: Sequence[Contract], of_commodities: Numbers, smiled: Mask) -> Array:
    """The implied volatilities. That of a contract which is `smiled` only holds its place."""
    quoted = np.array([each.volatility for each in used])
    if of_commodities is not None:
        if not np.isnan(quoted).all():
            mend = "remove one of them; volatility_scale stresses the table's"
            raise InputError("volatility", f"is also a column of futures: {mend}")
        return np.zeros(len(used)) + of_commodities
    quoted[smiled] = 0.0
    if np.isnan(quoted).any():
        bare = used[int(np.isnan(quoted).argmax())]
        raise InputError("futures", f"{bare.name} has no volatility: give it one, or give the key volatility")
    return quoted

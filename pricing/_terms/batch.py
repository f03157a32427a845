"""The unit of work of every method: many markets of one size, times many strikes."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._contracts.option import Option
from pricing._contracts.strip import Strip
from pricing._fields import lazy
from pricing._models.base import Model
from pricing._models.law import Mixture, Offer
from pricing._models.smiles.model import WithSmiles
from pricing._models.smiles.shapes import log_prices
from pricing._terms.layout import count_markets, lay_out, per_market_rows
from pricing._terms.seeds import market_entropy
from pricing._terms.underlying import Average, Fixings
from pricing._types import Array, Indices, Mask


@dataclass(eq=False)
class Batch:
    """Options and their markets, as C-contiguous arrays.

    The underlying is ``known + sum_k f_k exp(Y_k)`` with ``f`` the signed `forwards`; in a lognormal market
    ``Y = X - diag(C)/2`` with ``X ~ N(0, C)`` and ``C`` the `covariance`. The `strikes` are net of the
    `known` amount, so a method sees only the sum. Derived arrays are built on first use and shared, so
    nothing may write to them or to a field.
    """

    underlying: Average | Fixings
    strikes: Array  # (M, K)
    put: Mask  # (M, K)
    maturity: Array  # (M,)
    model: Model  # stacked
    seed: int = 0
    origin: "Batch | None" = None  # of a bumped batch: the one whose random streams it keeps
    stated: Array | None = None  # the contract's own strikes, where they differ from `strikes`
    stdev_scales: Array | None = None  # (M, N): a smile convention's factors on the terms' volatilities

    @classmethod
    def of(cls, option: Option, model: Model, seed: int = 0) -> "Batch":
        """Broadcast an option and a model against each other."""
        n_markets = count_markets(option, model) or 1
        maturity = (
            np.array(option.maturity, ndmin=1) if n_markets == 1 else np.full(n_markets, option.maturity)
        )
        strikes = per_market_rows(option.strike, n_markets)
        put = np.zeros(strikes.shape, bool) if option.kind == "call" else np.ones(strikes.shape, bool)
        underlying, stacked = lay_out(option, model, maturity)
        batch = cls(underlying, strikes, put, maturity, stacked, seed)
        if batch.has_smiles:
            batch.smiles.check_wings(batch.last_fixings)
        return (
            batch
            if isinstance(underlying, Average) and stacked.shifts is None
            else batch.with_strikes(strikes, put)
        )

    def __len__(self) -> int:
        return len(self.maturity)

    @property
    def n_assets(self) -> int:
        return self.model.spot.shape[1]

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(self.model.names or ())

    @property
    def n_terms(self) -> int:
        return self.underlying.n_terms

    @property
    def times(self) -> Array:
        """The increasing times ``(M, d)`` of the model's grid."""
        return self.underlying.grid

    @property
    def term_weights(self) -> Array:
        """The signed weight ``(M, N)`` of each term."""
        return self.underlying.weights

    @property
    def term_times(self) -> Array:
        """The time ``(M, N)`` of each term."""
        return self.underlying.times

    @property
    def strip(self) -> Strip | None:
        """Of a batch of strips, which is priced part by part: see `parts_of`."""
        return self.underlying.strip

    @property
    def term_assets(self) -> Indices:
        """The asset ``(N,)`` of each term."""
        return self.underlying.assets

    @property
    def term_legs(self) -> Indices:
        """The leg ``(N,)`` of each term, in increasing order. With `weights`, each asset is a leg."""
        return self.underlying.legs

    @lazy
    def last_terms(self) -> Indices:
        """The term of each leg's last fixing."""
        return np.flatnonzero(np.diff(self.term_legs, append=-1))

    @property
    def averaged(self) -> bool:
        """Whether some leg has several fixings to come."""
        return len(self.last_terms) < self.n_terms

    @lazy
    def known(self) -> Array:
        """The part ``(M,)`` of the underlying that is not in the terms."""
        return self.underlying.known(self.model)

    @property
    def contract_strikes(self) -> Array:
        """The strikes ``(M, K)`` as the contract states them."""
        return self.strikes if self.stated is None else self.stated

    @lazy
    def forwards(self) -> Array:
        """``f``, of shape ``(M, N)``. A zero weight leaves a zero here."""
        return self.underlying.forwards(self.model)

    @lazy
    def unit_forwards(self) -> Array:
        """The forwards ``(M, N)`` per unit of weight."""
        return self.underlying.unit_forwards(self.model)

    @lazy
    def covariance(self) -> Array:
        """``C``, of shape ``(M, N, N)``: the Gaussian part alone if the model has jumps."""
        covariance, scales = self.underlying.covariance(self.model), self.stdev_scales
        return covariance if scales is None else covariance * (scales[:, :, None] * scales[:, None, :])

    @property
    def has_smiles(self) -> bool:
        """Whether some market has a smile. Its `covariance` is then that of the at-the-money volatilities."""
        return Offer.SCORE_MAP in self.model.offers and not self.model.all_lognormal

    @property
    def smiles(self) -> WithSmiles:
        """The model of a batch that `has_smiles`."""
        assert isinstance(self.model, WithSmiles)
        return self.model

    @lazy
    def last_fixings(self) -> Array:
        """The time ``(M, n)`` of each asset's last fixing that has a weight, or else 0."""
        last = np.zeros((self.n_assets, len(self)))
        np.maximum.at(last, self.term_assets, np.where(self.term_weights != 0, self.term_times, 0.0).T)
        return np.ascontiguousarray(last.T)

    @lazy
    def shapes(self) -> Array:
        """The table ``(M, N, G, 2)`` of the shape of each term's smile. No bump moves it."""
        if self.origin is not None:
            return self.origin.shapes
        return self.smiles.shapes(self.term_assets, self.term_times, self.last_fixings)

    @lazy
    def log_prices(self) -> Array:
        """The table ``(M, N, G, 2)`` of each ``Y_k`` in the score ``X_k / sqrt(C_kk)``, under smiles."""
        return log_prices(self.shapes, np.sqrt(np.maximum(np.einsum("mkk->mk", self.covariance), 0.0)))

    def flat(self) -> "Batch":
        """The same contracts without the smiles: on lognormal markets with the same `covariance`."""
        if not isinstance(self.model, WithSmiles):
            return self
        return self.replace(
            model=self.model.flat(), origin=None if self.origin is None else self.origin.flat()
        )

    @lazy
    def diffusion_covariance(self) -> Array:
        """``C`` with any random clock or variance at its mean: the scale on which the payoff is smoothed."""
        if not self.model.has_jumps or type(self.model).diffusion_covariance is Model.diffusion_covariance:
            return self.covariance
        return self.to_terms(self.to_terms(self.model.diffusion_covariance(self.times)).mT)

    @property
    def closed_form(self) -> bool:
        """Whether the prices themselves are normal, and `covariance` is theirs and not that of their logs."""
        return Offer.CLOSED_FORM in self.model.offers

    @lazy
    def gaussian_variance(self) -> Array:
        """The variance ``(M,)`` of the underlying, where the prices are Gaussian or all has fixed."""
        weights = self.term_weights
        return ((self.covariance * weights[:, None]).sum(axis=2) * weights).sum(axis=1)

    @property
    def fixed(self) -> Mask | None:
        """The markets whose legs have fully fixed; None if there is none."""
        if isinstance(self.underlying, Average) or not (fixed := ~self.term_weights.any(axis=1)).any():
            return None
        return np.asarray(fixed)

    @lazy
    def discount(self) -> Array:
        """Today's value ``(M,)`` of one unit of payoff."""
        return self.model.discount(self.maturity)

    def to_grid(self, u: Any) -> Any:
        """Exponents ``(M, P, N)`` on the terms as exponents ``(M, P, n d)`` on the grid."""
        return self.underlying.to_grid(u)

    def to_terms(self, y: Any) -> Any:
        """Log prices ``(M, ..., n d)`` on the grid as those ``(M, ..., N)`` of the terms.

        This is the transpose of `to_grid`. The exponential of a term that is `converted` has a mean other
        than 1, even if those of the nodes have 1.
        """
        return self.underlying.to_terms(y)

    @property
    def converted(self) -> Indices:
        """The terms that are the product of two nodes: a price and an exchange rate."""
        return self.underlying.converted

    def log_moment(self, u: Any) -> Any:
        """``log E exp(u . Y)``, ``(M, P)``, for real or complex ``u`` of shape ``(M, P, N)``."""
        variances = np.einsum("mkk->mk", self.covariance)[:, None, :]
        gaussian = 0.5 * (u * (u @ self.covariance - variances)).sum(axis=-1)
        return gaussian + self.jump_log_moment(u)

    def jump_log_moment(self, u: Any) -> Any:
        """The model's, for exponents on the terms."""
        moment = self.model.jump_log_moment(self.to_grid(u), self.times)
        if len(self.converted):
            moment = moment - (u[:, :, self.converted] * self._joint_jumps[:, None]).sum(axis=2)
        return moment

    def shifted_jump_log_moments(self, u: Any) -> Any:
        """`jump_log_moment` at ``u + e_k`` for each term ``k`` and last at ``u``, ``(M, P, N + 1)``."""
        if len(self.converted):
            shifts = np.eye(self.n_terms + 1, self.n_terms)
            return np.stack([self.jump_log_moment(u + shift) for shift in shifts], axis=-1)
        moments = self.model.shifted_jump_log_moments(self.to_grid(u), self.times)
        if isinstance(self.underlying, Average):
            return moments
        return np.concatenate([self.to_terms(moments), moments[:, :, -1:]], axis=2)

    def sample_jumps(self, rng: np.random.Generator, paths: int) -> Array:
        """Exact draws ``(paths, N)`` of the terms' jumps, in a batch of one market."""
        jumps = self.to_terms(self.model.sample_jumps(rng, paths, self.times)[None])[0]
        if len(self.converted):
            jumps[:, self.converted] -= self._joint_jumps
        return jumps

    def mixture(self) -> Mixture:
        """The terms' jumps as a mixture, in a batch of one market that is not lognormal."""
        on_grid = self.model.mixture(self.times)
        if isinstance(self.underlying, Average):
            return on_grid
        joint = self._joint_jumps.T if len(self.converted) else 0.0

        def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            drift, clocks = on_grid.draw(normals, rng)
            drift = np.ascontiguousarray(self.to_terms(drift.T[None])[0].T)
            drift[self.converted] -= joint
            return drift, clocks

        loadings = np.ascontiguousarray(self.to_terms(on_grid.loadings.T[None])[0].T)
        return on_grid._replace(loadings=loadings, draw=draw)

    @lazy
    def _joint_jumps(self) -> Array:
        """The log of the factor by which joint jumps raise the mean of each `converted` term."""
        assert isinstance(self.underlying, Fixings)
        return self.underlying.joint_jumps(self.model, self.converted)

    def replace(self, **changes: Any) -> "Batch":
        """A copy with other fields, and nothing derived yet."""
        if "strikes" in changes and self.stated is not None:
            changes.setdefault("stated", changes["strikes"] + self.known[:, None])
        return dataclasses.replace(self, **changes)

    def with_strikes(self, strikes: Array, put: Mask) -> "Batch":
        """The same markets at other strikes, given as the contract states them."""
        if not self.known.any():
            return self.replace(strikes=strikes, put=put, stated=None)
        return self.replace(strikes=strikes - self.known[:, None], put=put, stated=strikes)

    def take(self, rows: Any, columns: Any = slice(None)) -> "Batch":
        """Some markets and strikes, each chosen by a slice, a mask or an index array."""

        def part(cells: Any) -> Any:
            return None if cells is None else np.ascontiguousarray(cells[rows][:, columns])

        return Batch(
            self.underlying.take(rows),
            part(self.strikes),
            part(self.put),
            self.maturity[rows],
            self.model.take(rows),
            self.seed,
            None if self.origin is None else self.origin.take(rows),
            part(self.stated),
            None if self.stdev_scales is None else self.stdev_scales[rows],
        )

    def same_markets(self, other: "Batch") -> Mask:
        """Which markets ``(M,)`` equal their counterparts in every number but the strikes."""
        mine, theirs = ((each.underlying, each.maturity, each.model) for each in (self, other))
        return _same_rows(mine, theirs, len(self))

    def option(self, markets: int | slice, strike: Any, put: bool) -> Option:
        """The contract of one market or of several, at strikes that are as the contract states them."""
        maturity = self.maturity[markets]
        arguments = self.underlying.arguments(markets, maturity)
        return Option(strike=strike, maturity=maturity, kind="put" if put else "call", **arguments)

    def stream(self, market: int, *key: int) -> np.random.SeedSequence:
        """The seed of a random stream, from `seed`, the market's own parameters and `key`."""
        if self.origin is not None:
            return self.origin.stream(market, *key)
        entropy = market_entropy(self.model, self.underlying, self.maturity, market)
        return np.random.SeedSequence([self.seed, entropy], spawn_key=key)


def _same_rows(a: Any, b: Any, n_markets: int) -> Mask:
    """Where two structures agree. Their arrays of floats have one row per market."""
    if type(a) is not type(b) or getattr(a, "shape", None) != getattr(b, "shape", None):
        return np.zeros(n_markets, dtype=bool)
    if isinstance(a, Strip):
        return np.full(n_markets, a == b)
    if dataclasses.is_dataclass(a):
        keys = [field.name for field in dataclasses.fields(a) if field.compare]
        a, b = (tuple(getattr(each, key) for key in keys) for each in (a, b))
    if isinstance(a, tuple):
        return np.all([_same_rows(x, y, n_markets) for x, y in zip(a, b, strict=True)], axis=0)
    if isinstance(a, np.ndarray) and a.dtype.kind == "f":
        return np.asarray((a == b).reshape(n_markets, -1).all(axis=1))
    return np.full(n_markets, np.array_equal(a, b))

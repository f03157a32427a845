"""The law of the log prices about their forwards, on a grid of ``n`` assets at ``d`` times.

The log of a price over its forward is ``Y = X - diag(C)/2 + J``. ``X ~ N(0, C)`` is a Gaussian part, and
``J`` is all the rest: independent of ``X``, with ``E exp(J) = 1``. Either may be zero. In a jump diffusion
``J`` is the jumps. On a random clock, or with a random variance, ``C`` is zero and ``J`` is the whole of
``Y``; the methods named for jumps cover that case too.

A model with jumps describes ``J`` three times over, in separate code, so that each checks the others:
by its log moment function, by pseudo-random draws, and as a `Mixture` of normal laws. Each model states what
it offers, and is refused where it is asked for more.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pricing._fields import lazy
from pricing._types import Array, InputError, Mask, Numbers


class Offer(enum.Flag):
    """The forms in which a model can describe a market. A method needs one of some of them."""

    LOGNORMAL = enum.auto()
    """The covariance of the log prices, which are normal. All the other forms follow from it."""
    CLOSED_FORM = enum.auto()
    """The covariance of the prices themselves, which are normal: Bachelier's formula is exact."""
    LOG_MOMENTS = enum.auto()
    """`Law.jump_log_moment`."""
    MIXTURE = enum.auto()
    """`Law.mixture`, and the draws of `Law.sample_jumps`."""
    SCORE_MAP = enum.auto()
    """For each price, an increasing map from a normal score to it."""


class Mixture(NamedTuple):
    """One market's ``J = drift + loadings @ (sqrt(clocks[clock_of]) * Z)``, with ``Z`` standard normal.

    ``draw(normals, rng)`` turns standard normals ``(dimensions, P)`` into `drift` ``(N, P)`` and `clocks`
    ``(B, P)``, by inversion. It takes from `rng` only what has little weight in a price. The clocks depend on
    no volatility or correlation, and the `loadings` are continuous in both.
    """

    loadings: Array  # (N, R)
    clock_of: Any  # (R,)
    dimensions: int
    draw: Callable[[Array, np.random.Generator], tuple[Array, Array]]
    bias: float  # bounds the error that `draw` leaves in a price, as a share of the gross forwards


class Law(ABC):
    """What a stacked model says of ``J``. The ``N = n d`` points of the grid run asset by asset."""

    spot: Numbers

    offers: ClassVar[Offer]
    """What the model gives for a market that is not `lognormal`."""

    switches: ClassVar[tuple[str, ...]] = ()
    """A market is lognormal if all of these parameters are zero."""

    expense: ClassVar[float] = 1.0
    """Roughly how many times dearer to price a market is when it is not lognormal."""

    steady: ClassVar[bool] = False
    """Whether a characteristic function that has died away stays so. Jumps of nearly one size revive it."""

    @lazy
    def all_lognormal(self) -> bool:
        return bool(self.lognormal().all())

    @property
    def has_jumps(self) -> bool:
        """Whether ``J`` has a log moment function, and is other than zero in some market."""
        return Offer.LOG_MOMENTS in self.offers and not self.all_lognormal

    def offering(self, needs: Offer) -> Mask:
        """The markets ``(M,)`` that offer one of the `needs`. A lognormal market meets any need."""
        if (needs & self.offers) & ~Offer.LOGNORMAL:
            return np.ones(len(self.spot), dtype=bool)
        return self.lognormal()

    def _require_lognormal(self, lacking: str) -> None:
        """``J`` is known to be zero only in a lognormal market, and is never assumed to be."""
        if not self.all_lognormal:
            raise InputError("model", f"{type(self).__name__} offers no {lacking} for this market")

    @abstractmethod
    def lognormal(self) -> Mask:
        """The markets in which ``J`` is zero, ``(M,)``."""

    @abstractmethod
    def covariance(self, times: Array) -> Array:
        """``C``, of shape ``(M, N, N)``."""

    def diffusion_covariance(self, times: Array) -> Array:
        """``C`` if any random clock or variance kept to its mean: the scale on which a payoff is smoothed."""
        return self.covariance(times)

    def log_moment(self, u: Any, times: Array) -> Any:
        """``log E exp(u . Y)``, ``(M, P)``, for real or complex ``u`` of shape ``(M, P, N)``."""
        covariance = self.covariance(times)
        gaussian = 0.5 * (u * (u @ covariance - np.einsum("mkk->mk", covariance)[:, None])).sum(axis=-1)
        return gaussian + self.jump_log_moment(u, times)

    def jump_log_moment(self, u: Any, times: Array) -> Any:
        """``log E exp(u . J)``, as `log_moment`.

        At a real ``u`` it is infinite if the moment does not exist. Off the real axis it is the analytic
        continuation along the line through ``u`` and its real part, whether or not that part has a moment.
        """
        self._require_lognormal("log moment function")
        return np.zeros(u.shape[:-1], dtype=u.dtype)

    def shifted_jump_log_moments(self, u: Any, times: Array) -> Any:
        """`jump_log_moment` at ``u + e_k`` for each point ``k`` and last at ``u``, ``(M, P, N + 1)``.

        A model overrides this only for speed, and may then give infinity wherever it does at ``u``.
        """
        shifts = np.eye(u.shape[-1] + 1, u.shape[-1])
        return np.stack([self.jump_log_moment(u + shift, times) for shift in shifts], axis=-1)

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        """Draws of ``J``, ``(paths, N)``, for a model of one market."""
        self._require_lognormal("draws")
        return np.zeros((paths, self.spot.shape[1] * times.shape[1]))

    def sampling_bias(self, times: Array) -> float:
        """Bounds the error that `sample_jumps` leaves in a price, as a share of the gross forwards."""
        return 0.0

    def mixture(self, times: Array) -> Mixture:
        """``J`` as a mixture, for a model of one market that is not lognormal."""
        raise InputError("model", f"{type(self).__name__} offers no mixture")


class Lognormal(Law):
    """The law of a model that is lognormal at all of its parameters."""

    offers = Offer.LOGNORMAL

    def lognormal(self) -> Mask:
        return np.ones(len(self.spot), dtype=bool)


def steps_of(times: Array) -> Array:
    """The time ``(..., d)`` from each fixing's predecessor, or from today, to it."""
    return np.diff(times, prepend=0.0)


def symmetric_root(matrix: Array) -> Array:
    """The root of a positive semi-definite matrix that is unique, even where its eigenvectors are not."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def lasting(shocks: Array, steps: Any, n_times: int) -> Array:
    """Loadings ``(n d, R)`` of shocks ``(n, R)`` that each come in one of the `steps` ``(R,)``, and stay."""
    felt = np.arange(n_times)[:, None] >= steps
    return (shocks[:, None, :] * felt).reshape(len(shocks) * n_times, len(steps))


def faded(speed: Any, time: Any) -> Any:
    """``(1 - exp(-speed time)) / speed``, which is `time` at speed 0."""
    x = np.asarray(speed * time)
    return time * np.divide(-np.expm1(-x), x, out=np.ones(x.shape, x.dtype), where=x != 0)

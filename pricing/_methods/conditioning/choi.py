"""Choi's quadrature: the main factor in closed form, and a Gauss-Hermite product rule on the others.

The main factor lies along ``f . X``. As in QuantLib, it is bent where needed to make the payoff monotone,
the other factors are the principal components of what is left, and one of size ``s`` gets
``1 + lam s |f| / (f . b)`` nodes, rounded.

Where that rule would exceed `max_nodes`, nodes are handed out in the order in which a growing `lam` would
give them, while the budget lasts. If it runs out before `lam` reaches 10, or a singular market has no bent
factor, the main factor stays unbent, every root is found, and the components are weighted by ``|f|``.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_hermitenorm

from pricing._conditional.one_factor import MAX_DEVIATION, one_factor_calls
from pricing._conditional.series import add_calls, series_basis
from pricing._method import Method, Setting
from pricing._methods.conditioning.variable import deviations, loadings
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import FAILED, OK, Array, Codes, Mask

MAX_ORDER = 300  # nodes on one factor; the outer weights underflow not far above
BEND = 100 * 2.0**-26  # the least correlation of a signed term with a bent main factor; QuantLib's value
LAM = 10.0
_SINGULAR = 1e-13  # a share of a variance that is only rounding
_BLOCK = 128  # nodes held in memory at once

Orders: TypeAlias = NDArray[np.int64]


class _ValidTerms(NamedTuple):
    """A batch's terms, with zeros for a market that overflows, and both candidates for the main factor."""

    valid: Mask
    f: Array
    sigma: Array
    covariance: Array
    direction: Array  # `f` on the random terms, scaled to at most 1
    unbent: Array
    bent: Array
    bendable: Mask

    @classmethod
    def of(cls, batch: Batch) -> "_ValidTerms":
        sigma = deviations(batch)
        valid = np.asarray(((sigma <= MAX_DEVIATION) & np.isfinite(batch.forwards)).all(axis=1))
        sigma[~valid] = 0.0
        f, random = np.where(valid[:, None], batch.forwards, 0.0), sigma > 0
        covariance = np.where(random[:, :, None] & random[:, None, :], batch.covariance, 0.0)
        direction = f * random
        direction /= np.maximum(np.abs(direction).max(axis=1, keepdims=True), np.finfo(float).tiny)
        unbent = _main_factor(covariance, direction, sigma)
        bent, bendable = _bent(covariance, direction, sigma, unbent)
        return cls(valid, f, sigma, covariance, direction, unbent, bent, bendable)


def formula(batch: Batch, lam: float, max_nodes: int, control: bool) -> tuple[Array, Codes]:
    terms = _ValidTerms.of(batch)
    # A market bumped for a Greek keeps its origin's grid. Equal components have no fixed axes, and a
    # grid that turned or gained a node would put the quadrature's error into the difference.
    unbent, axes, orders = _grid(
        terms if batch.origin is None else _ValidTerms.of(batch.origin), lam, max_nodes
    )
    b = np.where(unbent[:, None], terms.unbent, terms.bent)
    factors = axes @ _residual(terms.covariance, b)
    if batch.origin is not None:
        values, vectors = np.linalg.eigh(factors @ axes.mT)  # near the identity; make it exactly that
        factors = (vectors * np.where(values > 1e-9, values**-0.5, 0.0)[:, None, :]) @ vectors.mT @ factors
    rules = np.zeros((orders.max(initial=1) + 1, 2, orders.max(initial=1)))
    for order in np.unique(orders):
        rules[order, :, :order] = _hermite_rule(int(order))
    calls = _calls(terms.f, b, terms.sigma, factors, orders, rules, control, batch.strikes)
    status = np.full(calls.shape, OK, dtype=np.int8)
    status[~terms.valid] = FAILED
    return calls, status


def _grid(terms: _ValidTerms, lam: float, max_nodes: int) -> tuple[Mask, Array, Orders]:
    """Which main factors stay unbent; the other factors as weights on ``X - b z``; and their orders."""
    # One component is zero, as the main factor took it; and a component with nodes has at least two.
    count = min(terms.f.shape[1] - 1, max_nodes.bit_length())
    axes, sizes = _components(terms.covariance, terms.bent, np.ones_like(terms.f), count)
    wanted = _wanted(lam, sizes, terms.direction, terms.bent)
    least = _wanted(min(lam, LAM), sizes, terms.direction, terms.bent)
    unbent = ~terms.bendable | (least.prod(axis=1) > max_nodes) | (least > MAX_ORDER).any(axis=1)
    if unbent.any():
        direction, b = terms.direction[unbent], terms.unbent[unbent]
        scale = np.sqrt((direction != 0).sum(axis=1) / (direction**2).sum(axis=1))[:, None]
        axes[unbent], sizes[unbent] = _components(
            terms.covariance[unbent], b, np.abs(direction) * scale, count
        )
        wanted[unbent] = _wanted(lam, sizes[unbent], direction, b)
    orders = _allot(wanted, sizes, max_nodes)
    return unbent, axes * (orders > 1)[:, :, None], orders


def _main_factor(covariance: Array, direction: Array, sigma: Array) -> Array:
    """The loadings on ``f . X``; where that is a perfect hedge, on the riskiest term."""
    b, stdev = loadings(covariance, direction)
    risk = np.abs(direction) * sigma
    if (hedged := stdev < 1e-5 * risk.sum(axis=1)).any():
        riskiest = np.arange(risk.shape[1]) == risk[hedged].argmax(axis=1)[:, None]
        b[hedged] = loadings(covariance[hedged], direction[hedged] * riskiest)[0]
    return b


@kernel(fastmath={"reassoc", "contract"})
def _bent(covariance: Array, direction: Array, sigma: Array, unbent: Array) -> tuple[Array, Mask]:
    """Loadings with the signs of the terms, scaled to ``b' C^-1 b = 1``; and which markets have such."""
    n = sigma.shape[1]
    bent, possible = unbent.copy(), np.ones(len(sigma), np.bool_)
    lower, q = np.empty((n, n)), np.empty(n)
    for m in range(len(sigma)):
        b, changed = bent[m], False
        for i in range(n):
            least = math.copysign(BEND * sigma[m, i], direction[m, i])
            if b[i] * least < least * least:
                b[i], changed = least, True
        if not changed:
            continue
        norm = 0.0
        for i in range(n):  # a row of the Cholesky factor L, then an element of q = L^-1 b
            rest, unexplained = covariance[m, i, i], b[i]
            for j in range(i):
                entry = covariance[m, i, j]
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                lower[i, j] = entry / lower[j, j]
                rest -= lower[i, j] ** 2
                unexplained -= lower[i, j] * q[j]
            singular = rest <= _SINGULAR * covariance[m, i, i]
            if singular and abs(unexplained) > 1e-9 * sigma[m, i]:
                possible[m] = False
                break
            lower[i, i] = math.inf if singular else math.sqrt(rest)
            q[i] = unexplained / lower[i, i]
            norm += q[i] ** 2
        for i in range(n):
            b[i] = b[i] / math.sqrt(norm) if possible[m] else unbent[m, i]
    return bent, possible


def _residual(covariance: Array, b: Array) -> Array:
    return covariance - b[:, :, None] * b[:, None, :]


def _components(covariance: Array, b: Array, weight: Array, count: int) -> tuple[Array, Array]:
    """Standardised axes ``(M, count, N)`` and sizes of the leading components of ``weight (X - b z)``."""
    values, vectors = np.linalg.eigh(_residual(covariance, b) * weight[:, :, None] * weight[:, None, :])
    values, vectors = values[:, ::-1][:, :count], vectors.mT[:, ::-1][:, :count]
    real = values > _SINGULAR * (weight**2 * np.einsum("mkk->mk", covariance)).sum(axis=1, keepdims=True)
    sizes = np.sqrt(np.where(real, values, 0.0))
    return np.ascontiguousarray(vectors) * np.where(real, 1 / sizes, 0.0)[:, :, None] * weight[
        :, None, :
    ], sizes


def _wanted(lam: float, sizes: Array, direction: Array, b: Array) -> Array:
    """Choi's number of nodes for each component."""
    main = np.abs((direction * b).sum(axis=1)) / np.sqrt((direction**2).sum(axis=1))
    return np.where(sizes > 0, np.floor(1.5 + lam * sizes / main[:, None]), 1.0)


@kernel
def _allot(wanted: Array, sizes: Array, max_nodes: int) -> Orders:
    """The wanted orders, or as much of them as the budget allows."""
    orders = np.ones(wanted.shape, np.int64)
    for m in range(len(wanted)):
        nodes = 1
        while True:
            best, need = -1, 0.0
            for j in range(wanted.shape[1]):
                order = orders[m, j]
                fits = order < min(wanted[m, j], MAX_ORDER) and nodes // order * (order + 1) <= max_nodes
                if fits and sizes[m, j] / (order - 0.5) > need:
                    best, need = j, sizes[m, j] / (order - 0.5)
            if best < 0:
                break
            nodes += nodes // orders[m, best]
            orders[m, best] += 1
    return orders


@functools.cache
def _hermite_rule(order: int) -> Array:
    nodes, weights = roots_hermitenorm(order)
    return np.array([nodes, weights / weights.sum()])


@kernel(inline="always")
def _product_rule(
    start: Array, b: Array, steps: Array, masses: Array, orders: Orders, strikes: Array, out: Array
) -> None:
    """Add up the one-factor calls over the grid; node ``i`` of factor ``j`` scales by ``steps[j, i]``."""
    depth, n = len(orders), len(start)
    basis, size = series_basis(start, b, 0.0), 1
    for order in orders:
        size = min(size * order, _BLOCK)
    amounts, weights, filled = np.empty((n, size)), np.empty(size), 0
    # An odometer, with the products over the first j factors kept in row j.
    index, partial, mass = np.zeros(depth, np.int64), np.empty((depth + 1, n)), np.ones(depth + 1)
    for k in range(n):
        partial[0, k] = start[k]
    moved = 0
    while moved >= 0:
        for j in range(moved, depth):
            mass[j + 1] = mass[j] * masses[j, index[j]]
            for k in range(n):
                partial[j + 1, k] = partial[j, k] * steps[j, index[j], k]
        weights[filled] = mass[depth]
        for k in range(n):
            amounts[k, filled] = partial[depth, k]
        filled += 1
        moved = depth - 1
        while moved >= 0 and index[moved] == orders[moved] - 1:
            index[moved] = 0
            moved -= 1
        if moved >= 0:
            index[moved] += 1
        if filled == _BLOCK or moved < 0:
            add_calls(basis, b, amounts, weights[:filled], strikes, out)
            filled = 0


@kernel
def _calls(
    f: Array,
    b: Array,
    sigma: Array,
    factors: Array,
    orders: Orders,
    rules: Array,
    control: bool,
    strikes: Array,
) -> Array:
    calls, n = np.zeros(strikes.shape), f.shape[1]
    start = np.empty(n)
    steps, masses = np.empty((orders.shape[1], len(rules), n)), np.empty((orders.shape[1], len(rules)))
    for m in range(len(f)):
        for k in range(n):
            start[k] = f[m, k] if control else f[m, k] * math.exp(0.5 * (b[m, k] ** 2 - sigma[m, k] ** 2))
        depth = 0
        while depth < orders.shape[1] and orders[m, depth] > 1:
            order = orders[m, depth]
            for k in range(n):
                mean = 0.0
                for i in range(order):
                    masses[depth, i] = rules[order, 1, i]
                    steps[depth, i, k] = math.exp(factors[m, depth, k] * rules[order, 0, i])
                    mean += masses[depth, i] * steps[depth, i, k]
                if control:
                    start[k] /= mean
            depth += 1
        if depth == 0:
            one_factor_calls(start, b[m], strikes[m], calls[m])
        else:
            _product_rule(start, b[m], steps, masses, orders[m, :depth], strikes[m], calls[m])
    return calls


METHOD = Method(
    name="choi",
    summary="main factor in closed form, Gauss-Hermite quadrature on the rest",
    source="Choi (2018)",
    applies_to="any lognormal sum",
    complexity="O(N^3) per market, O(N) per strike and node",
    formula=formula,
    failure="a forward overflows, or volatility x sqrt(maturity) is above 25",
    settings={
        "lam": Setting(LAM, "nodes per unit of a factor's size relative to the main one", low=0, high=1e4),
        "max_nodes": Setting(20_000, "the most nodes of the product rule", low=1, high=1e8),
        "control": Setting(True, "scale each term so that the nodes give its forward exactly"),
    },
)

"""The fourth and fifth moments of a sum of lognormal terms.

The mean of a product of centred terms is a sum over the graphs on them that leave no term alone, with
a factor ``A_ij = exp(C_ij) - 1`` for each edge. Written so, a tiny volatility costs no digits. Each set
of indices is visited once: N^4/24 and N^5/120 steps, in O(N^2) memory.
"""

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import Array

_MOST_NOISE = 1e-4


def standardised_moment(batch: Batch, stdev: Array, order: int) -> Array:
    """The fourth or fifth moment ``(M,)`` of the sum less its mean, over its `stdev`.

    NaN where the legs hedge each other so closely that rounding would swamp it.
    """
    f, relative = batch.forwards / stdev[:, None], np.expm1(batch.covariance)
    moment = {4: _fourth, 5: _fifth}[order](f, relative)
    gross = (np.abs(f) * np.sqrt(np.einsum("mkk->mk", relative))).sum(axis=1)
    return np.where(1e-16 * gross**order <= _MOST_NOISE * (1 + np.abs(moment)), moment, np.nan)


@kernel(forceinline=True)
def _either(x: float, y: float) -> float:
    """``(1 + x)(1 + y) - 1``."""
    return x + y + x * y


@kernel(forceinline=True)
def _three(ij: float, ik: float, jk: float) -> float:
    return ij * _either(ik, jk) + ik * jk


@kernel(forceinline=True)
def _four(ij: float, ik: float, jk: float, x: float, y: float, z: float) -> float:
    """The mean for four terms, from the edges among three and from each of those to the last."""
    pairs = ij * z * (1 + x) * (1 + y) + (ik * y * (1 + x) + jk * x * (1 + y)) * (1 + z)
    return _three(ij, ik, jk) * _either(_either(x, y), z) + pairs + x * y * z


@kernel(fastmath={"reassoc", "contract"})
def _fourth(f: Array, a: Array) -> Array:
    moments = np.zeros(len(f))
    for m in range(len(f)):
        for i in range(f.shape[1]):
            for j in range(i + 1):
                # A set of indices counts 4! times, over the factorials of its runs of equal ones.
                run_j, part = 2 if j == i else 1, 0.0
                for k in range(j + 1):
                    run_k = run_j + 1 if k == j else 1
                    ij, ik, jk = a[m, i, j], a[m, i, k], a[m, j, k]
                    inner = f[m, k] * _four(ij, ik, jk, ik, jk, a[m, k, k]) / (run_k + 1)
                    for p in range(k):
                        inner += f[m, p] * _four(ij, ik, jk, a[m, i, p], a[m, j, p], a[m, k, p])
                    part += f[m, k] / run_k * inner
                moments[m] += 24 * f[m, i] * f[m, j] / run_j * part
    return moments


@kernel
def _fifth(f: Array, a: Array) -> Array:
    moments = np.zeros(len(f))
    for m in range(len(f)):
        weights = f[m].copy()
        for i in range(f.shape[1]):
            for j in range(i + 1):
                run_j, part = 2 if j == i else 1, 0.0
                for k in range(j + 1):
                    run_k = run_j + 1 if k == j else 1
                    for p in range(k + 1):
                        run_p = run_k + 1 if p == k else 1
                        weights[p] = f[m, p] / (run_p + 1)
                        part += f[m, k] * f[m, p] / (run_k * run_p) * _five(weights, a, m, i, j, k, p)
                        weights[p] = f[m, p]
                moments[m] += 120 * f[m, i] * f[m, j] / run_j * part
    return moments


@kernel(fastmath={"reassoc", "contract"}, forceinline=True)
def _five(weights: Array, a: Array, m: int, i: int, j: int, k: int, p: int) -> float:
    """The weighted sum, over a fifth term up to ``p``, of the mean for five terms."""
    ij, ik, jk, ip, jp, kp = a[m, i, j], a[m, i, k], a[m, j, k], a[m, i, p], a[m, j, p], a[m, k, p]
    ijk, ijp, ikp, jkp = _three(ij, ik, jk), _three(ij, ip, jp), _three(ik, ip, kp), _three(jk, jp, kp)
    ijkp, total = _four(ij, ik, jk, ip, jp, kp), 0.0
    for q in range(p + 1):
        x, y, z, w = a[m, i, q], a[m, j, q], a[m, k, q], a[m, p, q]
        only_i, only_j, only_k, only_p = (1 + x) * y, x * (1 + y), (1 + z) * w, z * (1 + w)
        mean = ijkp * _either(_either(x, y), _either(z, w)) + x * y * z * w
        mean += (1 + x) * (1 + y) * (ijk * only_k + ijp * only_p + ij * z * w)
        mean += (1 + z) * (1 + w) * (ikp * only_i + jkp * only_j + kp * x * y)
        mean += only_i * (ik * only_k + ip * only_p) + only_j * (jk * only_k + jp * only_p)
        total += weights[q] * mean
    return total

"""Correlation matrices by shape, and the nearest valid one to a matrix that is not."""

import numpy as np

from pricing._for_sweep import PSD_TOLERANCE, Array, Mask

FACTORS = 3


def shaped(shape: str, rho: Array, long: Mask, cross: Array, draw: Array, seed: int) -> Array:
    """Matrices ``(M, n, n)`` with the level `rho`, which need not be positive semi-definite."""
    n = long.shape[1]
    index, level = np.arange(n), rho[:, None, None]
    distance = np.abs(index[:, None] - index)
    if shape == "decaying":
        matrix = np.ascontiguousarray((rho[:, None] ** index)[:, distance])
    elif shape == "alternating":
        matrix = level * (-1.0) ** distance
    elif shape == "legs":
        matrix = np.where(long[:, :, None] == long[:, None, :], level, cross[:, None, None])
    elif shape == "random" and n > 2:
        matrix = _random(rho, n, draw, seed)
    else:
        matrix = level * np.ones((n, n))
    matrix[:, index, index] = 1.0
    return matrix


def _random(rho: Array, n: int, draw: Array, seed: int) -> Array:
    """A random factor model, blended with an extreme constant matrix until it averages exactly `rho`."""
    matrix = np.empty((len(rho), n, n))
    for number in np.unique(draw):
        rng = np.random.default_rng([seed, int(number), n])
        loadings = rng.standard_normal((n, FACTORS))
        loadings *= np.sqrt(rng.uniform(0.1, 0.9, (n, 1)) / (loadings**2).sum(axis=1, keepdims=True))
        factor = (loadings[:, None, :] * loadings[None, :, :]).sum(axis=2)
        mean = (factor.sum() - np.trace(factor)) / (n * (n - 1))
        level = rho[draw == number, None, None]
        extreme = np.where(level >= mean, 1.0, -1 / (n - 1))
        matrix[draw == number] = factor + (level - mean) / (extreme - mean) * (extreme - factor)
    return matrix


def repaired(matrices: Array) -> tuple[Array, Array]:
    """The nearest correlation matrices in the Frobenius norm, and their distances."""
    result, known = matrices.copy(), {}
    for market in np.flatnonzero(np.linalg.eigvalsh(matrices)[:, 0] < -PSD_TOLERANCE):
        key = matrices[market].tobytes()
        if key not in known:
            known[key] = _nearest(matrices[market])
        result[market] = known[key]
    return result, np.sqrt(((result - matrices) ** 2).sum(axis=(1, 2)))


def _nearest(matrix: Array) -> Array:
    """Minimise the smooth dual of the problem (Malick 2004), with one multiplier per diagonal entry."""
    from scipy.optimize import minimize  # slow to import, and rarely needed

    def positive_part(shift: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        return (vectors * np.maximum(values, 0)) @ vectors.T

    def dual(shift: Array) -> tuple[float, Array]:
        part = positive_part(shift)
        return 0.5 * (part**2).sum() - shift.sum(), np.diag(part) - 1

    options = {"ftol": 0.0, "gtol": 1e-10, "maxiter": 2000}
    nearest = positive_part(
        minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options).x
    )
    scale = np.diag(nearest) ** -0.5  # makes the diagonal exact, and keeps the matrix semi-definite
    nearest = np.clip((nearest + nearest.T) / 2 * np.outer(scale, scale), -1, 1)
    np.fill_diagonal(nearest, 1.0)
    return nearest

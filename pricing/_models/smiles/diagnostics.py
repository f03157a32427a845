"""What a pricer reads from the tables of log prices before it integrates them."""

import math

import numpy as np

from pricing._models.smiles.shapes import REACH, STEP, G
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array


@kernel
def table_errors(tables: Array) -> Array:
    """The mean error ``(N,)`` of each price from its table of logs, as a share of its forward.

    With half as many nodes, cubics err 16 times as much at the midpoints, and 30 times as much as these do on
    average. To that come the error of cubics in the price itself, and the mass at the table's end.
    """
    errors, masses = np.zeros(len(tables)), np.empty(G // 2)
    for k in range(len(tables)):
        table = tables[k]
        for i in range(G // 2):
            masses[i] = table[2 * i + 1, 0] - 0.5 * ((2 * i + 1) * STEP - REACH) ** 2
        for i in range(G // 2):
            masses[i] = 2 * STEP / math.sqrt(2 * math.pi) * exp(masses[i])
        total = masses[-1] / STEP
        for i in range(G // 2):
            left, middle, right = 2 * i, 2 * i + 1, 2 * i + 2
            coarse = 0.5 * (table[left, 0] + table[right, 0]) + 0.25 * STEP * (
                table[left, 1] - table[right, 1]
            )
            total += masses[i] * (abs(coarse - table[middle, 0]) / 30 + (STEP * table[middle, 1]) ** 4 / 720)
        errors[k] = total
    return errors


@kernel
def slope_products(f: Array, covariance: Array, tables: Array) -> Array:
    """The mean products ``(M, N, N)`` of the terms' slopes in ``X``, by which factors are ranked.

    They are Mehler's series to the third order, which is finite however fat the tails are.
    """
    n = f.shape[1]
    products, coefficients, scales = np.empty(covariance.shape), np.empty((n, 4)), np.empty(n)
    for m in range(len(f)):
        for k in range(n):
            scales[k] = 1.0 / math.sqrt(covariance[m, k, k]) if covariance[m, k, k] > 0.0 else 0.0
            c0 = c1 = c2 = c3 = 0.0
            for i in range(G // 4, G - G // 8, 4):
                z = i * STEP - REACH
                slope = exp(tables[m, k, i, 0] - 0.5 * z * z) * tables[m, k, i, 1]
                c0, c1, c2, c3 = (
                    c0 + slope,
                    c1 + slope * z,
                    c2 + slope * (z * z - 1),
                    c3 + slope * z * (z * z - 3),
                )
            size = f[m, k] * scales[k] * 4 * STEP / math.sqrt(2 * math.pi)
            coefficients[k, 0], coefficients[k, 1] = size * c0, size * c1
            coefficients[k, 2], coefficients[k, 3] = size * c2 / math.sqrt(2.0), size * c3 / math.sqrt(6.0)
        for k in range(n):
            for i in range(n):
                rho, total = covariance[m, k, i] * scales[k] * scales[i], 0.0
                for order in range(3, -1, -1):
                    total = total * rho + coefficients[k, order] * coefficients[i, order]
                products[m, k, i] = total
    return products

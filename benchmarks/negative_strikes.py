"""How should `sob` price a negative strike? ``python -m benchmarks.negative_strikes``

Errors under our rule and under each single route. QuantLib always joins the strike to the long leg.
"""

import numpy as np

from benchmarks.measure import print_table
from testbed.negative_strikes import RULES, SHAPES, errors, heavy_shorts

if __name__ == "__main__":
    found = [errors(heavy_shorts(60, *shape, seed)) for seed, shape in enumerate(SHAPES)]
    sizes = np.abs(np.concatenate(found, axis=2))
    rows = [
        [method, rule, np.isnan(e).sum(), np.nanmean(e), np.sqrt(np.nanmean(e**2)), np.nanmax(e)]
        for method, by_rule in zip(("sob", "sob_weighted"), sizes, strict=True)
        for rule, e in zip(RULES, by_rule, strict=True)
    ]
    print_table(
        f"Absolute error on {sizes.shape[2]:,} options",
        ["method", "rule", "no price", "mean", "RMS", "worst"],
        rows,
    )

"""How often the reference's error bars hold. Name regimes or models on the command line to run only those."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.measure import print_table
from testbed import coverage, smiles

NAMES = (*coverage.REGIMES, *coverage.MODELS, *smiles.REGIMES)
COLUMNS = [
    f"{engine}: {what}" for engine in ("conditional", "plain") for what in ("cells", "within 2", "worst")
]


def row(
    cases: Sequence[Any], floor: float, tolerance: float, max_paths: int, seeds: Sequence[int] = (0,)
) -> list[str]:
    """Only cells whose standard error is above `floor` of the gross forwards can miss, so only they count."""
    cells = []
    for engine, target, most in (("conditional", tolerance, max_paths), ("plain", 0.1, 2**16)):
        found = [coverage.errors(cases, engine, tolerance=target, max_paths=most, seed=s) for s in seeds]
        z = coverage.misses(np.hstack(found), floor)
        cells += [f"{len(z):,}", f"{np.mean(z <= 2):.1%}", f"{z.max():.1f}"]
    return cells


def main(names: Sequence[str] = NAMES) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(NAMES)}")
    if regimes := [name for name in coverage.REGIMES if name in names]:
        rows = [
            [name, *row([coverage.lognormal_case(name, seed) for seed in range(300)], 1e-9, 1e-5, 2**15)]
            for name in regimes
        ]
        print_table("Lognormal markets, against quadrature (target: 93%)", ["Regime", *COLUMNS], rows)
    for title, kinds, case, count, seeds in (
        ("Exchange options, against Fourier inversion", coverage.MODELS, coverage.exchange_case, 200, (0,)),
        ("Baskets, against a run of 262,144 paths", coverage.MODELS, coverage.basket_case, 12, (0, 2, 3)),
        ("Two smiles, against the copula's integral", smiles.REGIMES, smiles.pair_case, 100, (0,)),
        ("More smiles, against a run of 131,072 paths", smiles.REGIMES, smiles.basket_case, 12, (0, 2, 3)),
    ):
        rows = [
            [name, *row([case(name, seed) for seed in range(count)], 1e-8, 1e-3, 2**14, seeds)]
            for name in kinds
            if name in names
        ]
        if rows:
            print_table(f"{title} (target: 93%)", ["Model", *COLUMNS], rows)


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))

"""The numbers that each version of the numerics gives, so that none can move unless its version does.

Pins come from the code itself, and prove no number right. After adding a method or raising a version,
``python -m tests.pins NAME...`` records the new numbers. It never rewrites those of a recorded version.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import pricing
import sweep
from pricing import GBM, HuangKou, MeanReverting, Option
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._registry import lookup
from sweep._study.scenarios.markets import SCENARIO_VERSION

FOLDER = Path(__file__).parent / "data" / "pins"
NAMES = (*pricing.METHODS, "reference", "scenarios")
GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")

TWO = {"spot": [100, 83], "volatility": [0.34, 0.21], "correlation": 0.45, "rate": 0.03}
FOUR = {
    "spot": [100, 62, 47, 31],
    "volatility": [0.27, 0.41, 0.19, 0.33],
    "correlation": [[1, 0.5, 0.3, 0.6], [0.5, 1, 0.2, 0.4], [0.3, 0.2, 1, -0.1], [0.6, 0.4, -0.1, 1]],
    "rate": 0.04,
}
JUMPS = {"jump_rate": [0.3, 0.2], "jump_mean": [0.03, -0.05], "jump_volatility": [0.1, 0.07]}
COMMON = {"common_jump_rate": 0.2, "common_jump_mean": [0.05, 0.02], "common_jump_volatility": [0.04, 0.08]}
SPIKES = {"up_rate": 1.5, "up_mean": 0.1, "down_rate": 0.5, "down_mean": 0.2}
FX = {"fx": "composite", "fx_spot": 1.2, "fx_volatility": 0.1, "fx_correlation": [0.2, -0.1]}
CONTRACTS = {
    "two assets": (Option([1, -1], [-10, 0, 17, 45], 1.0), GBM(**TWO)),
    "spread": (Option([1, 0.5, -1, -0.8], [-5, 30, 60, 95], 1.5), GBM(**FOUR, dividend=[0, 0.02, 0.01, 0])),
    "one long": (Option([1, -0.4, -0.6, -0.5], [10, 30, 55], 0.5, "put"), GBM(**FOUR)),
    "basket": (Option([0.4, 0.3, 0.2, 0.6], [65, 90, 125], 2.0), GBM(**FOUR)),
    "asian": (Option([1, -0.7], [25, 42, 60], 1.0, fixing_times=[0.5, 0.75, 1.0]), GBM(**TWO)),
    "currency": (Option([1, 0.5], [140, 175], 1.0), GBM(**TWO, **FX, foreign_rate=0.01)),
    "jumps": (Option([1, -1], [5, 25], 1.0), HuangKou(**TWO, **JUMPS, **COMMON)),
    "spikes": (Option([1, 1], [170, 200], 1.0), MeanReverting(**TWO, **SPIKES, reversion=[2, 1])),
}
GENERATED = {"maturity": 1.5, "rate": 0.02, "weight_decay": 0.8, "volatility_spread": 0.3, "moneyness": 0.5}
STUDIES = {
    "shapes": {
        "base": GENERATED | {"n_assets": 5, "volatility": 0.3, "correlation": 0.2, "cross_correlation": 0.1},
        "grid": {"correlation_shape": ["constant", "decaying", "alternating", "legs", "random"]},
    },
    "stressed": {
        "base": FOUR | {"weights": [1, 0.5, -1, -0.8], "maturity": 1, "strike": 50, "n_fixings": 3},
        "grid": {"volatility_scale": [0.5, 1.5], "correlation_shift": [-0.1, 0.2]},
    },
    "sampled": {
        "base": GENERATED,
        "sample": {"n": 4, "n_assets": [2, 6], "volatility": [0.1, 0.6], "correlation": [0.0, 0.9]},
    },
}


def version(name):
    others = {"reference": REFERENCE_VERSION, "scenarios": SCENARIO_VERSION}
    return str(others[name] if name in others else lookup(name).version)


def recorded(name):
    """The pins of every version."""
    path = FOLDER / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def measured(name, **cluster):
    """Flat arrays by what they are. Those whose key ends in a Greek are differences, with fewer digits."""
    numbers = {"reference": _reference, "scenarios": lambda: _scenarios(cluster)}.get(name)
    return {key: np.ravel(values) for key, values in (numbers() if numbers else _method(name))}


def _method(name):
    for key, contract in CONTRACTS.items():
        greeks = GREEKS if key in ("two assets", "currency") else ()
        result = pricing.price(*contract, name, greeks=greeks, seed=3)
        yield key, result.price
        yield from ((f"{key}, {greek}", result.greeks[greek][1]) for greek in greeks)


def _reference():
    for engine in ("conditional", "plain"):
        for key, contract in CONTRACTS.items():
            greeks = GREEKS if key in ("spread", "jumps") else ()
            result = pricing.reference(*contract, engine, paths=8192, greeks=greeks, seed=3)
            yield f"{engine}, {key}", [result.price, result.stderr]
            yield from ((f"{engine}, {key}, {greek}", result.greeks[greek][1]) for greek in greeks)
        tolerance = {"conditional": 2e-5, "plain": 2e-2}[engine]
        result = pricing.reference(*CONTRACTS["spread"], engine, tolerance=tolerance)
        yield f"{engine}, to a tolerance", [result.price, result.stderr, result.paths]


def _scenarios(cluster):
    for key, study in STUDIES.items():
        study = study | {"methods": ["mc"], "reference": {"engine": "none"}, "seed": 3}
        with tempfile.TemporaryDirectory() as folder:
            results = sweep.run(study, Path(folder, "pins.zarr"), progress=False, **cluster)
            for variable in ("forward", "stdev", "skewness", "effective_strike", "price"):
                yield f"{key}, {variable}", results[variable].values


def record(name):
    pins = recorded(name)
    if version(name) not in pins:
        pins[version(name)] = {
            key: [float(f"{value:.13g}") if np.isfinite(value) else None for value in values]
            for key, values in measured(name).items()
        }
        versions = (
            f' "{number}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n }"
            for number, rows in pins.items()
        )
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(versions) + "\n}\n")


if __name__ == "__main__":
    for each in sys.argv[1:] or NAMES:
        record(each)

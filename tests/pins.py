"""The numbers that each version of the numerics gives, so that none can move unless its version does.

Pins come from the code itself, and prove no number right. After adding a method or raising a version,
``python -m tests.pins NAME...`` records the new numbers; after adding a model or raising its version, give no
name. It only adds rows, and never rewrites one.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import pricing
import sweep
from pricing import GBM, Futures, HuangKou, Leg, MeanReverting, Option
from pricing._models.registry import MODELS, VERSIONS
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._registry import lookup
from sweep._study.scenarios.markets import SCENARIO_VERSION
from testbed.futures import TODAY, curve
from testbed.smiles import KNOWN

FOLDER = Path(__file__).parent / "data" / "pins"
NAMES = (*pricing.METHODS, "reference", "scenarios")
GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")
CHEAPER = {"mc": {"paths": 2000}, "auto": {"tolerance": 0.02}}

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
LEGS = [
    Leg(0, 1, fixing_times=[-0.1, 0.3, 0.6], past_fixings=[97]),
    Leg(1, -0.8, fixing_times=[0.45]),
]
CURVES = {
    "rate_curve": {"times": [0.25, 1], "values": [0.02, 0.04]},
    "forward_curve": {"times": [0.2, 0.9], "values": [[101, 96], [82, 87]]},
    "volatility_curve": {"times": [0.4, 0.8], "values": [[0.36, 0.31], [0.2, 0.24]]},
}
DATED = [
    Leg(0, 1, start="2026-05-08", end="2026-05-15", past_average=98),
    Leg(1, -1, fixing_times=["2026-06-19"]),
]
CONVERTED = [Leg(0, 1, currency=3), Leg(1, 0.5, currency=3, quanto=True), Leg(2, -20)]
CLOCK = {"clock_variance": 0.2, "clock_drift": [-0.15, -0.05]}
VARIANCE = {"variance_reversion": 1.5, "variance_volatility": 1.2, "variance_correlation": [-0.5, -0.3]}
MARKETS = {
    "gbm": TWO,
    "normal": TWO | {"volatility": [30, 18]},
    "merton": TWO | JUMPS | COMMON,
    "huang_kou": TWO | JUMPS | COMMON,
    "mean_reverting": TWO | SPIKES | {"reversion": [2, 1]},
    "variance_gamma": TWO | CLOCK,
    "nig": TWO | CLOCK,
    "heston": TWO | VARIANCE,
}
"""Two assets under each model of the registry."""
OPTIONS = {
    "european": Option([1, -1], [5, 25], 1.0),
    "legs": Option(legs=LEGS, strike=[25, 40], maturity=0.7),
}
"""What is priced under each model."""
TWO_MONTHS = {"start": "2026-11-01", "end": "2026-12-31", "frequency": "weekly"}
ROLLING = [Leg("brent", 1, roll_days=1, **TWO_MONTHS), Leg("wti", -1, **TWO_MONTHS)]
CURVE_SHAPE = {
    "correlation": 0.9,
    "correlation_decay": 0.1,
    "volatility_decay": 1,
    "far_volatility_ratio": 0.5,
}
LOGNORMAL = {
    "curves": (OPTIONS["legs"], GBM(correlation=0.45, **CURVES)),
    "shift": (OPTIONS["european"], GBM(**TWO, shift=[20, 5])),
    "dates": (
        Option(legs=DATED, strike=[10, 20], maturity="2026-06-30", valuation_date="2026-05-12"),
        GBM(**TWO),
    ),
    "converted": (Option(legs=CONVERTED, strike=[1900, 2600], maturity=1.0), GBM(**FOUR)),
    "futures": (
        Option(legs=ROLLING, strike=[3, 6], strip="monthly", valuation_date=TODAY),
        Futures(futures=curve("wti", 6) + curve("brent", 6, 75, lead=2, day=28), **CURVE_SHAPE),
    ),
}
SMILES = {
    "smiles": (OPTIONS["european"], GBM(**TWO, smile_skew=[-0.6, 0.2], smile_convexity=[1.1, 0.7])),
    "smiles, averaged": KNOWN["equity-average"][:2],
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


def _contracts():
    raised = {MODELS[name]: f" ({name} {number})" for name, number in VERSIONS.items()}
    return [
        (key + raised.get(type(model), ""), (option, model)) for key, (option, model) in CONTRACTS.items()
    ]


def _under_models():
    """Contracts under every model, by keys that hold the model's version."""
    for name, model in MODELS.items():
        assert name in MARKETS, f"give the model {name} a market in tests/pins.py"
        contracts = {key: (option, model(**MARKETS[name])) for key, option in OPTIONS.items()}
        for key, contract in (contracts | LOGNORMAL if name == "gbm" else contracts).items():
            yield f"{name} {VERSIONS.get(name, 1)}, {key}", contract


def _method(name):
    for key, contract in _contracts():
        greeks = GREEKS if key.startswith(("two assets", "currency")) else ()
        result = pricing.price(*contract, name, greeks=greeks, seed=3)
        yield key, result.price
        yield from ((f"{key}, {greek}", result.greeks[greek][1]) for greek in greeks)
    for key, contract in _under_models():
        yield key, pricing.price(*contract, name, seed=3, **CHEAPER.get(name, {})).price
        if name == "ebs":
            yield f"{key}, matched", pricing.price(*contract, name, matched=True).price
    if name in ("auto", "cmm", "mc"):
        for key, contract in SMILES.items():
            yield key, pricing.price(*contract, name, seed=3, **CHEAPER.get(name, {})).price


def _reference():
    for engine in ("conditional", "plain"):
        for key, contract in _contracts():
            greeks = GREEKS if key.startswith(("spread", "jumps")) else ()
            result = pricing.reference(*contract, engine, paths=8192, greeks=greeks, seed=3)
            yield f"{engine}, {key}", [result.price, result.stderr]
            yield from ((f"{engine}, {key}, {greek}", result.greeks[greek][1]) for greek in greeks)
        for key, contract in _under_models():
            greeks = ("delta", "vega") if key.endswith(("european", "curves")) else ()
            result = pricing.reference(*contract, engine, paths=1024, greeks=greeks, seed=3)
            yield f"{engine}, {key}", [result.price, result.stderr]
            yield from ((f"{engine}, {key}, {greek}", result.greeks[greek][1]) for greek in greeks)
        for key, contract in SMILES.items():
            result = pricing.reference(*contract, engine, paths=1024, greeks=["vega"], seed=3)
            yield f"{engine}, {key}", [result.price, result.stderr]
            yield f"{engine}, {key}, vega", result.greeks["vega"][1]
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
    rows = pins.setdefault(version(name), {})
    for key, values in measured(name).items():
        rows.setdefault(key, [float(f"{value:.13g}") if np.isfinite(value) else None for value in values])
    versions = (
        f' "{number}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n }"
        for number, rows in pins.items()
    )
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(versions) + "\n}\n")


if __name__ == "__main__":
    for each in sys.argv[1:] or NAMES:
        record(each)

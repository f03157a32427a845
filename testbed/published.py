"""The papers' tables. Each entry of published.json names its source and that of its true prices."""

import json
from pathlib import Path

import pricing

TABLES = {
    table["name"]: table for table in json.loads((Path(__file__).parent / "published.json").read_text())
}
LOGNORMAL = [name for name, table in TABLES.items() if "model" not in table["parameters"]]
WITH_JUMPS = [name for name in TABLES if name not in LOGNORMAL]


def contract(name, kind="call"):
    """The option and the model of a table."""
    parameters = dict(TABLES[name]["parameters"])
    weights, maturity, n_fixings = (
        parameters.pop("weights"),
        parameters.pop("maturity"),
        parameters.pop("n_fixings", 1),
    )
    times = [maturity - days / 365 for days in reversed(range(n_fixings))]
    model = {"gbm": "GBM", "huang_kou": "HuangKou", "mean_reverting": "MeanReverting"}[
        parameters.pop("model", "gbm")
    ]
    option = pricing.Option(weights, TABLES[name]["strike"], maturity, kind, times)
    return option, getattr(pricing, model)(**parameters)

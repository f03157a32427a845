"""The versions that a driver and its workers must share."""

import pricing
from pricing import METHODS
from pricing._for_sweep import MODEL_VERSIONS, REFERENCE_VERSION, lookup
from sweep._engine.pricers.pricer import Pricer
from sweep._study.scenarios.markets import SCENARIO_VERSION


def versions(pricers: tuple[Pricer, ...]) -> str:
    """The versions of the package and of the numerics that the pricers use."""
    methods = ".".join(str(lookup(pricer.name).version) for pricer in pricers if pricer.name in METHODS)
    scenarios = ".".join(map(str, [SCENARIO_VERSION, *MODEL_VERSIONS.values()]))
    return f"{pricing.__version__} (numerics {scenarios}.{REFERENCE_VERSION}.{methods})"

"""What a store records of each scenario besides its prices."""

from store._for_sweep import MARKET_FEATURES, STRIKE_DIMS
from sweep._study.study import Study


def facts_of(study: Study) -> dict[str, str]:
    """What the entries of `Group.facts` mean that a store keeps, besides the forward, stdev and skewness.

    One that the study has as a coordinate is left to that.
    """
    facts = dict(MARKET_FEATURES)
    if any(case.get("correlation_repair") for case in study.cases) or "correlation_repair" in study.varied:
        facts["repair_distance"] = "Frobenius distance from the given correlation to the used"
    if any("smile" in case for case in study.cases):
        facts["beyond_quotes"] = "1 where the price rests on a smile beyond its quotes"
    searched = {key for axis in study.axes if axis.outer for key in axis.sets} - {
        *facts,
        *STRIKE_DIMS,
        "forward",
    }
    facts |= {key: f"{key} in a worst case" for key in sorted(searched)}
    coordinates = study.coordinates
    if "forward" in coordinates:  # that of the assets, which is not that of their sum
        facts["underlying_forward"] = "mean of the underlying sum"
    return {name: fact for name, fact in facts.items() if name not in coordinates}

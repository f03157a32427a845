"""All that `sweep` may use of `pricing` besides its public API. None of it is promised to users."""

from pricing._contracts.leg import in_leg
from pricing._cost import Size
from pricing._features import features
from pricing._fields import PSD_TOLERANCE, Spec, common_size, require, without_percent
from pricing._greeks.bumps import GREEKS, PER_ASSET
from pricing._greeks.differences import sensitivities
from pricing._input.dates import Calendar
from pricing._input.labels import align, checked_names
from pricing._input.months import period_days
from pricing._input.unit_warnings import unit_warnings
from pricing._method import SMILE, Method, Quotes
from pricing._models.base import Model
from pricing._models.futures.table import FuturesTable, commodity_in
from pricing._models.registry import MODELS
from pricing._models.registry import VERSIONS as MODEL_VERSIONS
from pricing._models.smiles.quotes import point_of
from pricing._models.smiles.shapes import implied_stdevs
from pricing._numerics.compiled import turn_to_compile
from pricing._reference.carrying_over import carried_over
from pricing._reference.run import Estimate, Run
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._reference.settings import Settings
from pricing._registry import facts_of, lookup
from pricing._stated.arguments import ARGUMENTS, OF_LEG
from pricing._stated.parameter import Parameter
from pricing._stated.smiles import SmileRows
from pricing._stated.values import fixing_times
from pricing._terms.batch import Batch
from pricing._terms.restated import with_leg_inputs, with_past
from pricing._terms.rolls import count_contracts
from pricing._terms.smiles import beyond_quotes
from pricing._terms.strip import parts_of
from pricing._types import Array, Codes, Indices, Mask, suggest

__all__ = [
    "ARGUMENTS",
    "GREEKS",
    "MODELS",
    "MODEL_VERSIONS",
    "OF_LEG",
    "PER_ASSET",
    "PSD_TOLERANCE",
    "REFERENCE_VERSION",
    "SMILE",
    "Array",
    "Batch",
    "Calendar",
    "Codes",
    "Estimate",
    "FuturesTable",
    "Indices",
    "Mask",
    "Method",
    "Model",
    "Parameter",
    "Quotes",
    "Run",
    "Settings",
    "Size",
    "SmileRows",
    "Spec",
    "align",
    "beyond_quotes",
    "carried_over",
    "checked_names",
    "commodity_in",
    "common_size",
    "count_contracts",
    "facts_of",
    "features",
    "fixing_times",
    "implied_stdevs",
    "in_leg",
    "lookup",
    "parts_of",
    "period_days",
    "point_of",
    "require",
    "sensitivities",
    "suggest",
    "turn_to_compile",
    "unit_warnings",
    "with_leg_inputs",
    "with_past",
    "without_percent",
]

"""All that `sweep` may use of `pricing` besides its public API. None of it is promised to users."""

from pricing._contracts.leg import SPECS, as_leg, fixing_years, in_leg
from pricing._contracts.option import KINDS
from pricing._dates import Calendar, as_day, as_days, day_count_of, has_dates, is_date
from pricing._fields import PSD_TOLERANCE, Spec, as_floats, common_size, require, without_percent
from pricing._greeks.bumps import GREEKS, PER_ASSET
from pricing._greeks.differences import sensitivities
from pricing._labels import align, checked_names
from pricing._method import SMILE, Method, Quotes, unpriced
from pricing._methods.moments.three_moments import describe
from pricing._models.base import FX_MODES, Model
from pricing._models.futures.table import FuturesTable, commodity_in
from pricing._models.law import Offer
from pricing._models.registry import MODELS, expense
from pricing._models.registry import VERSIONS as MODEL_VERSIONS
from pricing._models.smiles.quotes import Smile, point_of, smiles_of
from pricing._models.smiles.shapes import implied_stdevs
from pricing._models.smiles.surface import Surface
from pricing._models.smiles.surfaces import Smiles
from pricing._months import period_days
from pricing._numerics.compiled import turn_to_compile
from pricing._reference.carrying_over import carried_over
from pricing._reference.cost import estimated_seconds
from pricing._reference.run import Estimate, Run
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._reference.settings import Settings
from pricing._registry import ALIASES, canonical, lookup, unknown
from pricing._sources import citations
from pricing._terms.batch import Batch
from pricing._terms.restated import with_leg_inputs, with_past
from pricing._terms.rolls import count_contracts
from pricing._terms.smiles import beyond_quotes
from pricing._terms.strip import parts_of
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes, Indices, Mask, choose, suggest
from pricing._unit_warnings import unit_warnings

__all__ = [
    "carried_over",
    "ALIASES",
    "FAILED",
    "FX_MODES",
    "GREEKS",
    "KINDS",
    "MODELS",
    "MODEL_VERSIONS",
    "NOT_APPLICABLE",
    "OK",
    "PER_ASSET",
    "PSD_TOLERANCE",
    "REFERENCE_VERSION",
    "SMILE",
    "SPECS",
    "Array",
    "Batch",
    "Calendar",
    "Codes",
    "Estimate",
    "FuturesTable",
    "count_contracts",
    "period_days",
    "commodity_in",
    "parts_of",
    "Indices",
    "Mask",
    "Method",
    "Model",
    "Offer",
    "Quotes",
    "Run",
    "Settings",
    "Smile",
    "Smiles",
    "Spec",
    "Surface",
    "align",
    "as_day",
    "as_days",
    "as_floats",
    "as_leg",
    "beyond_quotes",
    "canonical",
    "checked_names",
    "choose",
    "citations",
    "common_size",
    "day_count_of",
    "describe",
    "estimated_seconds",
    "expense",
    "fixing_years",
    "has_dates",
    "implied_stdevs",
    "in_leg",
    "is_date",
    "lookup",
    "point_of",
    "require",
    "sensitivities",
    "smiles_of",
    "suggest",
    "unit_warnings",
    "turn_to_compile",
    "unknown",
    "unpriced",
    "without_percent",
    "with_leg_inputs",
    "with_past",
]

"""All that `sweep` may use of `store` besides its public API. None of it is promised to users."""

from ._format.blocks import COLUMN_DIMS, Blocks, Span
from ._format.layout import STATUSES, STRIKE_DIMS, Layout
from ._format.pieces import Piece
from ._format.reader import StoreReader
from ._format.writer import StoreWriter
from ._queries.comparing.evidence import Evidence, gather
from ._queries.comparing.precision import Precision
from ._queries.comparing.searched import searched
from ._queries.comparing.summary import deciding_scenarios, ranked
from ._queries.export import as_text, replacing
from ._queries.scanning.caveats import input_notes
from ._queries.scanning.features import MARKET_FEATURES, REGIME, TELLING
from ._queries.scanning.scan import RESOLVED
from ._queries.scanning.selection import Region
from ._queries.scanning.where import Where, holds, select
from ._queries.validating.by_trade import by_trade
from ._queries.validating.evidence import Validation, validate
from ._queries.validating.matches import matches

__all__ = [
    "COLUMN_DIMS",
    "MARKET_FEATURES",
    "REGIME",
    "RESOLVED",
    "STATUSES",
    "STRIKE_DIMS",
    "TELLING",
    "Blocks",
    "Evidence",
    "Layout",
    "Piece",
    "Precision",
    "Region",
    "Span",
    "StoreReader",
    "StoreWriter",
    "Validation",
    "Where",
    "as_text",
    "by_trade",
    "deciding_scenarios",
    "gather",
    "holds",
    "input_notes",
    "matches",
    "ranked",
    "replacing",
    "searched",
    "select",
    "validate",
]

"""All that `sweep` may use of `store` besides its public API. None of it is promised to users."""

from ._format.blocks import COLUMN_DIMS, Blocks, Span
from ._format.layout import STATUSES, STRIKE_DIMS, Layout
from ._format.pieces import Piece
from ._format.reader import StoreReader
from ._format.writer import StoreWriter
from ._queries.comparing.maps import Tiles, tiles
from ._queries.comparing.precision import PER_DECADE, Precision, precision
from ._queries.comparing.scaling import basket_sizes
from ._queries.comparing.searched import searched, sought_unit
from ._queries.comparing.summary import summary_of
from ._queries.comparing.violations import KINDS
from ._queries.export import as_text, replacing
from ._queries.scanning.caveats import input_notes, recorded
from ._queries.scanning.features import MARKET_FEATURES, REGIME, TELLING
from ._queries.scanning.groups import Bins, By, Groups, bins_of
from ._queries.scanning.scan import RESOLVED, Scan, quantities
from ._queries.scanning.selection import Region
from ._queries.scanning.statistics import Statistics
from ._queries.scanning.units import chosen_unit
from ._queries.scanning.where import Where, holds, select
from ._queries.validating.by_trade import by_trade
from ._queries.validating.check import VERDICTS, Trial, check, passed
from ._queries.validating.limits import CANDIDATES, CONFIDENCE, limits
from ._queries.validating.matches import matches

__all__ = [
    "CANDIDATES",
    "COLUMN_DIMS",
    "CONFIDENCE",
    "KINDS",
    "MARKET_FEATURES",
    "PER_DECADE",
    "REGIME",
    "RESOLVED",
    "STATUSES",
    "STRIKE_DIMS",
    "TELLING",
    "VERDICTS",
    "Bins",
    "Blocks",
    "By",
    "Groups",
    "Layout",
    "Piece",
    "Precision",
    "Region",
    "Scan",
    "Span",
    "Statistics",
    "StoreReader",
    "StoreWriter",
    "Tiles",
    "Trial",
    "Where",
    "as_text",
    "basket_sizes",
    "bins_of",
    "by_trade",
    "check",
    "chosen_unit",
    "holds",
    "input_notes",
    "limits",
    "matches",
    "passed",
    "precision",
    "quantities",
    "recorded",
    "replacing",
    "searched",
    "select",
    "sought_unit",
    "summary_of",
    "tiles",
]

"""All that `sweep` may use of `store` besides its public API. None of it is promised to users."""

from ._format.blocks import COLUMN_DIMS, Blocks, Span
from ._format.chunks import Chunks
from ._format.claim import UPDATES, Claim, free_side, holder
from ._format.files import Files, PathLike, concurrently, locate
from ._format.inputs import read_attachments, set_apart
from ._format.layout import (
    FAILED,
    FORMAT_VERSION,
    IMPRECISE,
    INVALID_SCENARIO,
    LEDGER,
    NO_QUOTE,
    NOT_APPLICABLE,
    OK,
    PENDING,
    ROOT,
    STATUSES,
    STRIKE_DIMS,
    TIMED_OUT,
    Fact,
    Layout,
    blocks_of,
    has_gaps,
    study_of,
)
from ._format.ledger import Ledger
from ._format.pieces import Piece
from ._format.progress import records, survey, verified
from ._format.root import read_root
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
from ._queries.validating.check import VERDICTS, Trial, check, passed
from ._queries.validating.limits import CANDIDATES, CONFIDENCE, limits
from ._queries.validating.matches import matches

__all__ = [
    "CANDIDATES",
    "COLUMN_DIMS",
    "CONFIDENCE",
    "FAILED",
    "FORMAT_VERSION",
    "IMPRECISE",
    "INVALID_SCENARIO",
    "KINDS",
    "LEDGER",
    "MARKET_FEATURES",
    "NOT_APPLICABLE",
    "NO_QUOTE",
    "OK",
    "PENDING",
    "PER_DECADE",
    "REGIME",
    "RESOLVED",
    "ROOT",
    "STATUSES",
    "STRIKE_DIMS",
    "TELLING",
    "TIMED_OUT",
    "UPDATES",
    "VERDICTS",
    "Bins",
    "Blocks",
    "By",
    "Chunks",
    "Claim",
    "Fact",
    "Files",
    "Groups",
    "Layout",
    "Ledger",
    "PathLike",
    "Piece",
    "Precision",
    "Region",
    "Scan",
    "Span",
    "Statistics",
    "Tiles",
    "Trial",
    "Where",
    "as_text",
    "basket_sizes",
    "bins_of",
    "blocks_of",
    "check",
    "chosen_unit",
    "concurrently",
    "free_side",
    "has_gaps",
    "holder",
    "holds",
    "input_notes",
    "limits",
    "locate",
    "matches",
    "passed",
    "precision",
    "quantities",
    "read_attachments",
    "read_root",
    "recorded",
    "records",
    "replacing",
    "searched",
    "select",
    "set_apart",
    "sought_unit",
    "study_of",
    "summary_of",
    "survey",
    "tiles",
    "verified",
]

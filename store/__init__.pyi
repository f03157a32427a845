from ._errors import StoreError as StoreError
from ._open import open as open
from ._queries.comparing.choice import best as best
from ._queries.comparing.choice import cheapest as cheapest
from ._queries.comparing.scaling import scaling as scaling
from ._queries.comparing.side_by_side import table as table
from ._queries.comparing.summary import frontier as frontier
from ._queries.comparing.summary import summary as summary
from ._queries.comparing.violations import violations as violations
from ._queries.comparing.worst import worst as worst
from ._queries.diff import diff as diff
from ._queries.export import export as export
from ._queries.validating.check import check as check
from ._queries.validating.limits import limits as limits

__version__: str

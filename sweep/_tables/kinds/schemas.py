"""Every kind of table, by the key of a study that names it. The manual's tables of columns come from here."""

from sweep._tables.kinds import curves
from sweep._tables.kinds.assets import ASSETS
from sweep._tables.kinds.futures import FUTURES
from sweep._tables.kinds.history import HISTORY
from sweep._tables.kinds.layouts import PAIRS
from sweep._tables.kinds.smiles import SMILES
from sweep._tables.kinds.trades import ON_FUTURES, TRADES
from sweep._tables.schema import Schema

SCHEMAS: dict[str, Schema] = {
    "assets": ASSETS,
    "trades": TRADES.adding(*ON_FUTURES),
    "correlation": PAIRS,
    **curves.SCHEMAS,
    "futures": FUTURES,
    "smile": SMILES,
    "history": HISTORY,
}

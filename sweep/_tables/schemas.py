"""Every kind of table, by the key of a study that names it. The manual's tables of columns come from here."""

from sweep._tables import curves
from sweep._tables.assets import ASSETS
from sweep._tables.futures import FUTURES
from sweep._tables.history import HISTORY
from sweep._tables.layouts import PAIRS
from sweep._tables.schema import Schema
from sweep._tables.smiles import SMILES
from sweep._tables.trades import ON_FUTURES, TRADES

SCHEMAS: dict[str, Schema] = {
    "assets": ASSETS,
    "trades": TRADES.adding(*ON_FUTURES),
    "correlation": PAIRS,
    **curves.SCHEMAS,
    "futures": FUTURES,
    "smile": SMILES,
    "history": HISTORY,
}

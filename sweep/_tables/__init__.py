"""Users' tables, read as spreadsheets save them. Bad input raises `ValueError`."""

from sweep._tables.assets import read_assets
from sweep._tables.correlation import read_correlation
from sweep._tables.text import read_text

__all__ = ["read_assets", "read_correlation", "read_text"]

"""Users' tables, read as spreadsheets save them. Bad input raises `ValueError`."""

from sweep._tables.files.text import read_text
from sweep._tables.kinds.assets import read_assets
from sweep._tables.kinds.correlation import read_correlation

__all__ = ["read_assets", "read_correlation", "read_text"]

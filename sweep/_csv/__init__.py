"""Users' markets, read from files as spreadsheets save them. Bad input raises `ValueError`."""

from sweep._csv.assets import read_assets
from sweep._csv.correlation import read_correlation
from sweep._csv.text import read_text

__all__ = ["read_assets", "read_correlation", "read_text"]

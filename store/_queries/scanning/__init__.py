"""Selecting scenarios, and reducing their errors in one pass."""

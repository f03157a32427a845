"""Futures curves: the table of contracts, and their covariance."""

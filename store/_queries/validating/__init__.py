"""Validating one pricer against a tolerance."""

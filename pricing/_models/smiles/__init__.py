"""Volatility smiles: their fit to quotes, and the law that they give each price."""

"""The reference of a market whose terms have smiles."""

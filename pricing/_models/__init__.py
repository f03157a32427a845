"""The models of the asset prices."""

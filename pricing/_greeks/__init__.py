"""Sensitivities of the methods' prices."""

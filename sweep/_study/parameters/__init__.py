"""The parameters of a scenario, and their checks."""

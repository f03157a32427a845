"""Comparing methods by error and cost."""

"""Brownian motions on a random clock."""

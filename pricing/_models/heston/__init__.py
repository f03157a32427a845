"""Heston's stochastic variance, and the ways to sample it."""

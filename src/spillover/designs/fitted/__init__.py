"""Designs whose propensities are fitted to the data."""

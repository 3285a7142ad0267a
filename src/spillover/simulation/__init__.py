"""Generators with known truth, and the simulation studies run on them."""

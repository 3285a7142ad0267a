"""Exposures: what a unit's outcome may depend on, one variety to a file."""

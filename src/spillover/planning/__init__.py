"""Errors and power of a trial that has yet to be run."""

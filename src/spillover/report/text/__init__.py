"""Findings and methods, in sentences."""

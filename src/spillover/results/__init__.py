"""Runs the estimators and the checks, and assembles the result tables."""

"""Outcome models: a prediction for each unit under each of its exposures."""

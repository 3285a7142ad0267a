"""Outcome models: a prediction for each unit under each treatment pattern."""

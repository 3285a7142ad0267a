"""Policies, estimands, influence values, standard errors and bands."""

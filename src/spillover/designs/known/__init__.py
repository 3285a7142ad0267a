"""Designs whose propensities the protocol gives."""

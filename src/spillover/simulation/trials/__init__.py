"""Simulation studies of randomised trials."""

"""Simulation studies of coverage, odds and floor policies."""

"""Figures, the HTML page and the headline table, from result tables alone."""

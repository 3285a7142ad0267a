"""Tests that redraw the assignment: of no effect on anyone, and of no spillover."""

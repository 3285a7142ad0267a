"""From means to contrasts, errors, intervals, bands and tests."""

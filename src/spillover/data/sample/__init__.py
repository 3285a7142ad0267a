"""From the table to the analysed units."""

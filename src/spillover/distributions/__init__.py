"""The distribution of the number treated in any set of units, under a design."""

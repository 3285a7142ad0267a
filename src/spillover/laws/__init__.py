"""Laws of treatment: the chance of any number treated in any set of units."""

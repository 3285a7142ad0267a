"""The one formula: a population's means under each policy, and which of them are identified."""

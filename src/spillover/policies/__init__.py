"""Policies: the chances that an estimand gives to exposures, one family to a file."""

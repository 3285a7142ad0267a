"""Data that can be analysed, but look as if they were not meant this way."""

"""Data files of any format, read into columns that know how to interpret themselves."""

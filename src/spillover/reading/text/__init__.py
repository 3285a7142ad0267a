"""Delimited text: its encoding, fields and header."""

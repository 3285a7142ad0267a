"""The stages of a study, and the Python door."""

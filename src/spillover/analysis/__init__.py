"""The stages of a study joined in memory: the Python door."""

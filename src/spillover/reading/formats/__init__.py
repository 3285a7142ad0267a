"""One reader for each format that a library opens, and the limits on what it may expand to."""

"""The columns that a study names, as stored and as derived."""

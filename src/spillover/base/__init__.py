"""What every layer shares: errors, limits, random streams and safe writing."""

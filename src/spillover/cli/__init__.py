"""The spillover command."""

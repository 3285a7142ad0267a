"""What each job depends on. Nothing here imports NumPy or pandas."""

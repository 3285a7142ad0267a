"""Running simulation studies, and summarising them."""

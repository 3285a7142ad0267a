"""The scales on which two estimates are compared."""

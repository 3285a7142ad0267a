"""The study file, parsed once into typed, frozen settings."""

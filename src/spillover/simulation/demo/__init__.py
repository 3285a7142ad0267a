"""The demo's synthetic data, and its true effects."""

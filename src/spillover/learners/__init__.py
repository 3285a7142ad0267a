"""Regression learners and the super learner that combines them."""

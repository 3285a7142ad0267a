"""Checks of the design, the weights and the estimates. They run no estimator."""

"""The probability of a cluster's treatment vector, known or fitted."""

"""What designs and outcome models hand to the estimators."""

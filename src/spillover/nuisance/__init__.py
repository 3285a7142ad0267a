"""What a design or a model hands to the estimators."""

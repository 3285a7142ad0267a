"""What a column's values mean: numbers, labels, codes and identifiers."""

"""Files with a row for each unit and round: baselines, follow-ups and roll-outs."""

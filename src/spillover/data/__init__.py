"""The analysed sample: its ledger, types, peer summaries and folds."""

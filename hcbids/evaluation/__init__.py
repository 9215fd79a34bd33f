"""Features, splits, scores and tests of significance."""

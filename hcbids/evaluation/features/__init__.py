"""What is analysed: estimators, the measures that are computed from series, and observations x edges."""

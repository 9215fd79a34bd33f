"""Simulated data: the demo cohort and the paper's parity study."""

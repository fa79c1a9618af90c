"""Intervals and draws around a point estimate."""

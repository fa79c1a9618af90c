"""Optimal control: the best use of a measure over time, under the fit's uncertainty."""

"""Fit a model as the random process that its flows define."""

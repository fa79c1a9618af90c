"""Runs the stages, for one series or for many regions."""

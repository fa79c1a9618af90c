"""Scenarios in which chance acts."""

"""Figures for matplotlib."""

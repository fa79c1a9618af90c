"""Compiled solvers for any model."""

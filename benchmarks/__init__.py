"""Measurements of speed, calibration and agreement with published values. None of this is installed."""

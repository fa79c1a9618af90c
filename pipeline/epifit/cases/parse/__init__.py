"""From cells to series of values."""

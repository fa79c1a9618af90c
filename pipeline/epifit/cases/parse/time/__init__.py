"""From cells to the periods that they name."""

"""How what happened was counted."""

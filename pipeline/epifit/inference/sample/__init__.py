"""The posterior: drawing from it, and what the draws say."""

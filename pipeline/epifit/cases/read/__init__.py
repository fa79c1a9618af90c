"""From a source to a grid of text cells."""

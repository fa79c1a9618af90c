"""Models as flows, and what follows from the flows alone."""

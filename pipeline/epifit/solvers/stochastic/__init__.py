"""The model as a Markov jump process."""

"""From a model and cases to estimates, intervals and verdicts."""

"""The deterministic model."""

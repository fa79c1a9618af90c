"""The study file: schema, inheritance and overrides."""

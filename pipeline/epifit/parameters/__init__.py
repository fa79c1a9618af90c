"""Between a vector of unknowns and the model's values over time."""

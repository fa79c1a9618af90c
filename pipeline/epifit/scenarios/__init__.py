"""What a fitted model says of other times and other choices."""

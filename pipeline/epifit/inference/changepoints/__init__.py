"""The number and the times of the breaks between phases."""

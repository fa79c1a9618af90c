"""From series as read to series that can be fitted."""

"""From a user's file to a tidy table of cases."""

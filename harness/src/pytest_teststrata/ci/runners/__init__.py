"""Follows a command to the pytest that it starts, by reading files. Nothing is run."""

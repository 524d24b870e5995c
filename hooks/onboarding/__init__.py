"""Reads an existing repository, and onboards it. `onboard.py` has the order of the steps."""

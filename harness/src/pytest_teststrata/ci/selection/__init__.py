"""Tells which tests a start of pytest selects, from its arguments and settings."""

"""Reads the files of an existing repository, for onboarding and for declaring the harness."""

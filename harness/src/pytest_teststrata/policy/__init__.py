"""Finds and reads policy.toml and the project's other files. Nothing here needs pytest."""

"""Reads the project's Python files for the rules. A plain test run imports none of this."""

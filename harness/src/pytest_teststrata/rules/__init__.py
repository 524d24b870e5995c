"""The rules. registry.py has `@rule`, engine/ runs them, and each other file holds a few."""

"""--check-policy and --check-coverage. A rule is a function listed in command.py."""

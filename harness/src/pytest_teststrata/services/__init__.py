"""Real servers for the tests. servers.py chooses their source; the fixtures are by service."""

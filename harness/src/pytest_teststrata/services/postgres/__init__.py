"""PostgreSQL for the tests.

fixtures.py is what a run loads; the rest is imported when a test first asks for the database.
server.py starts a server, database.py creates a database on it, and cleaner.py resets the data.
monitor.py and sessions.py find the transactions that a test leaves open.
"""

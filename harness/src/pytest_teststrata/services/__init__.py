"""Real servers for the tests.

servers.py gives a test a server of any kind: the one that a variable names, one of compose's, or an
embedded one. postgres/ and valkey.py add what is special to each, and their fixtures.
"""

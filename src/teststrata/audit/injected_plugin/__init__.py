"""The plugin that an audit injects into the repository's own pytest.

The command copies this folder to a temporary one, as the package `teststrata_injected`. So its
files import only each other, the harness and pytest, and talk to the command through exchange.py.
"""

"""The hooks that Copier runs after a copy and around an update. `run.py` is their entry point.

They run on Copier's interpreter, in the project's folder. So they import only the standard library,
what Copier depends on, and those parts of the harness that need no pytest. They install nothing,
and use no network.
"""

"""`--fit-policy`: tightens the policy to what the tests were seen to use.

usage.py records the run. cached_io.py, uniform_fixtures.py, leftover_files.py and
platform_branches.py find what a test would do in another order, on a clean clone or on another
machine. observations.py gathers it all, plan.py chooses the lines of `[allow]`, rewrite.py puts
them into the file, and command.py leads these steps.
"""

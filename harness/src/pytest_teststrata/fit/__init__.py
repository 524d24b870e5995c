"""`--fit-policy`: tightens the policy to what the tests were seen to use.

usage.py records the run. memos.py, alike.py, leftovers.py and branches.py find what a test would
do in another order, on a clean clone or on another machine. plan.py chooses the lines of `[allow]`,
rewrite.py puts them into the file, and command.py leads it all.
"""

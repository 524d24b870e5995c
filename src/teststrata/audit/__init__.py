"""`teststrata audit`: what a repository's tests are, do and miss, with no change to it.

command.py is the way in. environment.py finds the repository's pytest, and injection.py starts it
with injected_plugin/. builder.py makes one `Audit` (model.py) of what that plugin sends back, and
terminal.py and page.py show it.
"""

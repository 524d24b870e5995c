# Tells its users' type checkers to trust the package's annotations.
files: |
  src/py.typed
project: |
  classifiers = ["Typing :: Typed"]

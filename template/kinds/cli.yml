parts: [entry_point]
example: [words]
defaults: {services: [], ports: []}
roles: {golden: ""}  # a test in any folder may have golden files
refuses:
  migration: >-
    it sorts tests by their use of an optional database driver, and has no place for those of
    a command

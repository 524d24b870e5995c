parts: [typed, doctests, portability]
example: [words_api, words]
defaults: {services: [], ports: []}
# {% if example +%}
refuses:
  migration: >-
    its optional runtime is the database driver, and a library's example has no database.
    Choose capabilities for a library with extras
# {% endif +%}

{% set folder = 'tests/' ~ profile.roles.package.split('/test_*')[0] %}
# Doctests are collected, and have the markers of the package's simplest tests.
testpaths: [src]
addopts: [--doctest-modules]
layers:
  doctests:
    path: src/{{ package_name }}
    marks: {{ profile.layers.values() | selectattr('path', 'eq', folder) | map(attribute='marks', default=[]) | flatten | to_json }}
    guide:
      belongs: doctests, which show a caller how a function is used.
      excludes: I/O, and edge cases.
      thumb: you would want it in the manual.
      example: a `>>>` line in a docstring, with its result below.

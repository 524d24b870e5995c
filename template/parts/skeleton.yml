# What a service has for good. The container and its ports follow from it in features.jinja.
files: |
  tests/skeleton/test_container.py.jinja  !notes          wiring
  tests/skeleton/test_container.py.jinja  !notes,!wiring  integration
dev: [hypothesis>=6.140]

name: setup-uv
description: uv is on PATH already, and the tests choose its Python. This only says which was asked for.
inputs:
  python-version: {description: as the real action has it}
runs:
  using: composite
  steps:
    - shell: sh
      run: echo "Python $VERSION was asked for."
      env:
        VERSION: ${{ inputs.python-version }}

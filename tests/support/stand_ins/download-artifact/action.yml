name: download-artifact
description: Fetches one artifact into a folder, or all that match into a folder for each.
inputs:
  name: {description: of one artifact}
  pattern: {description: for the names of several}
  path: {description: the folder}
runs:
  using: composite
  steps:
    - shell: sh
      run: mkdir -p "$TO" && cp -R "$STAND_IN_ARTIFACTS"/$WANTED "$TO"
      env:
        WANTED: ${{ inputs.pattern || format('{0}/.', inputs.name) }}
        TO: ${{ inputs.path }}

name: upload-artifact
description: Keeps files in $STAND_IN_ARTIFACTS. A name that is taken fails, since it would lose files.
inputs:
  name: {description: the artifact's}
  path: {description: "one folder, or files and folders of the workspace on a line each"}
  include-hidden-files: {description: whether to keep them, default: "false"}
runs:
  using: composite
  steps:
    - shell: bash
      run: |
        mkdir "$STAND_IN_ARTIFACTS/$NAME"
        if [ -d "$PATHS" ]; then PATHS=$PATHS/.; fi
        while read -r path; do
          if [[ -e $path && ($path != .* || $HIDDEN == true) ]]; then
            cp -R "$path" "$STAND_IN_ARTIFACTS/$NAME"
          fi
        done <<<"$PATHS"
      env:
        NAME: ${{ inputs.name }}
        PATHS: ${{ inputs.path }}
        HIDDEN: ${{ inputs.include-hidden-files }}

name: checkout
description: >-
  Gives a job only what was committed in $STAND_IN_ORIGIN. The jobs of a run take turns in one
  folder, so that the environment's link to it and their bytecode stay valid.
runs:
  using: composite
  steps:
    - shell: sh
      run: |
        [ -d "$STAND_IN_CLONE" ] || git clone --quiet --depth=1 "$STAND_IN_ORIGIN" "$STAND_IN_CLONE"
        cd "$STAND_IN_CLONE"
        git reset --quiet --hard
        git clean --quiet -dffx
        rmdir "$GITHUB_WORKSPACE"
        ln -s "$STAND_IN_CLONE" "$GITHUB_WORKSPACE"

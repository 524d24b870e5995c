# CI also tests on macOS and Windows, with the lowest direct dependencies, and against the built
# wheel. The jobs are in partials/portability_github.jinja and portability_gitlab.jinja.
{}

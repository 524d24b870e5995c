# A command, with tests in the process and as a black box. words.yml has others in their place.
files: |
  src/cli.py.jinja                        !words
  tests/fixtures/installed.py.jinja       -                fixtures
  tests/entry_point/test_cli.py.jinja     !words           command
  tests/entry_point/test_cli.py.jinja     !words,!command  service
  tests/entry_point/test_command.py.jinja  !words          e2e
  tests/entry_point/help.txt.jinja        !words           e2e  test_command.golden/help_lists_the_options.txt
project: |

  [project.scripts]
  {{ outline.distribution }} = "{{ package_name }}.cli:main"
usage: |
  ## Run it

  ```sh
  uv run {{ outline.distribution }} {{ '--top 3 README.md' if has.words else '--help' }}
  ```

  `uv tool install .` puts it on your `PATH`.

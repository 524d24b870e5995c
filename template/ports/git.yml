files: |
  src/core/ports/git.py
  src/adapters/git_command.py
  tests/fakes/fake_git.py.jinja
  tests/test_git.py.jinja  -  contract
errors:
  GitError: A revision or a path is unknown or not allowed, or git itself failed.
settings: {git_repository: ""}
imports: [from pathlib import Path, from .core.ports.git import Git]
wiring:
  name: git
  type: Git
  load: from .adapters.git_command import GitCommand
  build: return GitCommand(Path(self.settings.required("git_repository")))
fake: {module: fake_git, type: FakeGit, fixture: git}

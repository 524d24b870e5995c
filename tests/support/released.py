"""The first release, whose projects every later version must take whole."""

from .shell import ROOT, git, run
from .template import Template

COMMIT = "384f5b3"  # format 1
TAG = "v0.9.0"


def released_file(path):
    return git(ROOT, "show", f"{_commit()}:{path}")


def history(folder):
    """A template with two versions: that release, then this checkout as v1.0.0."""
    folder.mkdir()
    archive = folder.with_suffix(".tar")
    git(ROOT, "archive", "--output", archive, _commit(), "copier.yml", "hooks", "template")
    run("tar", "-xf", archive, cwd=folder)
    Template(folder, TAG, parts=())
    git(folder, "rm", "-r", "--quiet", ".")
    return Template(folder)


def _commit():
    found = run("git", "cat-file", "-e", f"{COMMIT}^{{commit}}", cwd=ROOT, code=None)
    assert found.code == 0, f"This clone lacks the commit {COMMIT}: run `git fetch --unshallow`."
    return COMMIT

"""Gives back what Copier's update takes from the user.

Copier deletes every file that the template stops producing, edited or not; resets files that git
ignores; and drops edits that it can't express as a patch. To tell an edited file from an untouched
one, the previous version of the template is rendered again.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import yaml

from . import git, template
from .answers import Answers

LARGEST_SAVED = 2 * 1024 * 1024
GENERATED_KINDS = (".py", ".toml", ".yml", ".json", ".md", ".http", ".mako", "")
GENERATED_FOLDERS = ("src", "tests", ".github", ".gitlab", ".githooks")


def save_ignored(folder: Path) -> None:
    """Copy the ignored files that the template could write over. Git has no copy of those."""
    for entry in git.paths(
        "ls-files", "--others", "--ignored", "--exclude-standard", "--directory"
    ):
        if "/" in entry and entry.partition("/")[0] not in GENERATED_FOLDERS:
            continue
        for path in Path(entry).rglob("*") if entry.endswith("/") else [Path(entry)]:
            cached = any(part == "__pycache__" or part.endswith("_cache") for part in path.parts)
            secret = path.name.startswith((".env", ".coverage"))
            wanted = path.suffix in GENERATED_KINDS and not (cached or secret)
            if wanted and path.is_file() and path.stat().st_size <= LARGEST_SAVED:
                copy(path, folder / path)


def bring_back_deleted() -> list[str]:
    deleted = git.paths(
        "diff", "--name-only", "--relative", "--no-renames", "--diff-filter=D", "HEAD"
    )
    check_out(deleted)
    return deleted


def check_out(paths: list[str]) -> None:
    if paths:
        listed = b"\0".join(map(os.fsencode, paths))
        git.run("checkout", "HEAD", "--pathspec-from-file=-", "--pathspec-file-nul", stdin=listed)


def bring_back_ignored(saved: Path) -> list[str]:
    deleted = [path for path in files_in(saved) if not Path(path).exists()]
    for path in deleted:
        copy(saved / path, Path(path))
    return deleted


def render(
    answers: Answers, version: str, scratch: Path, values: Mapping[str, Any], harness: bool = True
) -> Path:
    """The project as that version of the template makes it from these values."""
    source, index = scratch / "template", str(scratch / "index")
    git.run("read-tree", version, cwd=template.ROOT, GIT_INDEX_FILE=index)
    prefix = f"--prefix={source.as_posix()}/"
    git.run("checkout-index", "--all", prefix, cwd=template.ROOT, GIT_INDEX_FILE=index)
    return render_folder(answers, source, scratch, values, harness)


def render_folder(
    answers: Answers, source: Path, scratch: Path, values: Mapping[str, Any], harness: bool
) -> Path:
    """From the template's files as they are, in a git repository or not."""
    project, data = scratch / "project", scratch / "answers.yml"
    data.write_text(yaml.safe_dump({k: v for k, v in values.items() if not k.startswith("_")}))
    command = [sys.executable, "-m", "copier", "copy", "--quiet", "--defaults", "--skip-tasks"]
    command += ["--trust", "--data-file", str(data), "--answers-file", str(answers.path)]
    command += ["--vcs-ref", "HEAD"]
    command += [] if harness else ["--exclude", f"/{answers.tests_dir}/_harness"]
    subprocess.run([*command, source, project], cwd=scratch, capture_output=True, check=True)
    return project


def settle(
    old: Path, dropped: list[str], saved: Path, answers: Answers, left: Collection[str] = ()
) -> list[str]:
    """Put each file right but those that are `left`, and return what the user should be told."""
    notes = _drop_unedited(old, [path for path in dropped if path not in left])
    generated = files_in(old)
    for path in git.paths("diff", "--name-only", "--relative", "--diff-filter=M", "HEAD"):
        if path in generated and path not in left and path != answers.path.as_posix():
            notes += _merge_lost_edits(path, git.run("show", f"HEAD:./{path}"), old)
    for path in files_in(saved):
        if Path(path).exists() and path not in left:
            notes += _merge_lost_edits(path, (saved / path).read_bytes(), old)
    return notes


def _drop_unedited(old: Path, dropped: list[str]) -> list[str]:
    notes = []
    for path in sorted(dropped, key=lambda p: (p.endswith("__init__.py"), -p.count("/"))):
        file = Path(path)
        Path(f"{path}.rej").unlink(missing_ok=True)  # Copier tried to patch the file with itself
        if not (old / path).is_file() or plain(file.read_bytes()) != plain(
            (old / path).read_bytes()
        ):
            notes.append(f"Kept {path}: the template no longer has it, but you edited it.")
        elif not _marks_a_package_in_use(file):
            remove(file)
    return notes


def _marks_a_package_in_use(file: Path) -> bool:
    if file.name != "__init__.py" or file.parent.name == "_harness":  # which does without one
        return False
    return list(file.parent.rglob("*.py")) != [file]


def _merge_lost_edits(path: str, before: bytes, old: Path) -> list[str]:
    """If lines that the user had written are gone from the file, merge it afresh."""
    base = plain((old / path).read_bytes()) if (old / path).is_file() else b""
    ours, now = plain(before), plain(Path(path).read_bytes())
    written = set(ours.split(b"\n")) - set(base.split(b"\n"))
    # Only Copier's own merge, which never sees a binary file, shows that a deletion was applied.
    intact = written <= set(now.split(b"\n")) and (b"\0" not in before or ours == base)
    if intact or Path(f"{path}.rej").exists():
        return []
    with tempfile.TemporaryDirectory() as scratch:
        sides = {"before updating": ours, "last update": base, "after updating": now}
        for name, content in sides.items():
            Path(scratch, name).write_bytes(content)
        done = subprocess.run(["git", "merge-file", "-p", *sides], cwd=scratch, capture_output=True)
    merged = done.stdout if 0 <= done.returncode < 128 else ours
    Path(path).write_bytes(before if merged == ours else merged)
    return [f"Put your edits back into {path}."]


def plain(data: bytes) -> bytes:
    """The content without what an editor or a checkout adds."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, target)


def remove(file: Path) -> None:
    file.unlink()
    for folder in list(file.parents)[:-1]:
        if any(child.name != "__pycache__" for child in folder.iterdir()):
            break
        shutil.rmtree(folder)

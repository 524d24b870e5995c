"""Between trees in memory and the project's folder."""

import difflib
import os
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from .. import git, rescue
from ..merging import Merged, lines
from .code import Tree
from .plan import Plan

LARGEST = 8 * 1024 * 1024  # a larger file is data: it is moved, but not read
BOM = b"\xef\xbb\xbf"


def read(folder: Path, paths: Iterable[str]) -> Tree:
    files = ((path, folder / path) for path in paths)
    return {
        path: rescue.plain(file.read_bytes()).decode(errors="surrogateescape")
        for path, file in files
        if file.is_file() and not file.is_symlink() and file.stat().st_size <= LARGEST
    }


def undo_copier(paths: Collection[str], generated: Collection[str], saved: Path) -> bool:
    """Give these files the content that they had, and take away the generated ones that are new.

    Returns whether Copier had left a .rej file, which shows that the user prefers those.
    """
    git.run("reset", "--quiet", "--", ".")
    changed = git.paths("diff", "--name-only", "--relative", "--no-renames", "HEAD")
    rescue.check_out([path for path in changed if path in paths])
    for path in rescue.files_in(saved):
        if path in paths:
            rescue.copy(saved / path, Path(path))
    rejects = [f"{path}.rej" for path in {*paths, *generated} if Path(f"{path}.rej").is_file()]
    rejects = [path for path in rejects if path not in paths]
    for path in [*rejects, *generated]:
        if path not in paths and Path(path).is_file():
            rescue.remove(Path(path))
    return bool(rejects)


def write(plan: Plan, before: Tree, shipped: Path, rejects: bool) -> None:
    """`before` is what the folder holds. `shipped` has the template's new files."""
    for target, source in plan.origins.items():
        if target in plan.result and target not in before:
            rescue.copy(Path(source), Path(target))
    marked = {}
    for path, text in plan.result.items():
        if conflict := plan.conflicts.get(path):
            marked[path] = conflict = conflict.amended(text)
            text = conflict.theirs if rejects else conflict.with_markers()
        file, was = Path(path), before.get(path, before.get(plan.origins.get(path, "")))
        if was is None and (file.exists() or file.is_symlink()):
            continue  # a link or a very large file, which was not read
        if was is None and (shipped / path).is_file():
            rescue.copy(shipped / path, file)  # with its mode
        if text != was:
            _write(file, text)
    for path in before.keys() - plan.result.keys():
        rescue.remove(Path(path))
    for path, conflict in marked.items():
        if rejects:
            sides = lines.split(conflict.base), lines.split(conflict.ours)
            _write(Path(f"{path}.rej"), "".join(difflib.unified_diff(*sides, path, path)))
        elif "<<<<<<< before updating" in conflict.with_markers():
            _unmerged(path, conflict)


def move_the_rest(source: Path, target: Path, staying: Collection[str]) -> list[str]:
    """What was not read: files that git ignores, links, and large files. Returns the moved ones."""
    moved = []
    for folder, folders, names in os.walk(source, topdown=False):
        here = Path(folder)
        for file in (here / name for name in [*names, *folders]):
            to = target / file.relative_to(source)
            if "__pycache__" in file.parts or (file.is_dir() and not file.is_symlink()):
                continue
            if file.as_posix() not in staying and not os.path.lexists(to):
                to.parent.mkdir(parents=True, exist_ok=True)
                moved.append(file.as_posix())
                file.rename(to)
        if here.is_dir() and set(os.listdir(here)) <= {"__pycache__"}:
            shutil.rmtree(here)
    return sorted(moved)


def _write(file: Path, text: str) -> None:
    """With the line ends and the BOM that the file had."""
    had = file.read_bytes() if file.is_file() else b""
    content = text.encode(errors="surrogateescape")
    if had.count(b"\r\n") * 2 > had.count(b"\n"):
        content = content.replace(b"\n", b"\r\n")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(BOM * had.startswith(BOM) + content)


def _unmerged(path: str, conflict: Merged) -> None:
    """As git records a conflict, so that it can't be committed unnoticed and tools can show it."""
    name = os.fsencode(git.line("rev-parse", "--show-prefix") + path)
    mode = b"100755" if Path(path).stat().st_mode & 0o100 else b"100644"
    rows = [b"0 " + b"0" * len(git.line("rev-parse", "HEAD")) + b"\t" + name]
    for stage, text in enumerate(conflict, 1):
        blob = git.run("hash-object", "-w", "--stdin", stdin=text.encode(errors="surrogateescape"))
        rows.append(b"%s %s %d\t%s" % (mode, blob.strip(), stage, name))
    git.run("update-index", "-z", "--index-info", stdin=b"\0".join(rows) + b"\0")

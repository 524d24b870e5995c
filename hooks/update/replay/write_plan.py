"""Takes Copier's merge back, and writes a plan into the project's folder."""

import os
from collections.abc import Collection
from pathlib import Path

from hooks import worktree
from hooks.project import tree
from hooks.project.tree import Tree
from hooks.update import conflicts
from pytest_teststrata.policy import git

from .plan import Plan


def undo_copier(tracked: Collection[str], generated: Collection[str], ignored: set[str]) -> None:
    """Gives the tracked files the content that they had, and removes the new generated ones."""
    git.run("reset", "--quiet", "--", ".")
    worktree.restore([path for path in worktree.changed() if path in tracked])
    for path in {*generated, *(f"{path}.rej" for path in {*tracked, *generated})} - ignored:
        if path not in tracked and Path(path).is_file():
            tree.remove(Path(path))


def write(plan: Plan, before: Tree, shipped: Path, rejects: bool) -> None:
    """Writes the result. `before` is what the folder holds; `shipped` has the template's files."""
    moved = {to: of for to, of in plan.origins.items() if to in plan.result and to not in before}
    if taken := [target for target in moved if os.path.lexists(target)]:
        raise FileExistsError(f"{moved[taken[0]]} can't move, since {taken[0]} is in the way")
    for target, source in moved.items():
        tree.copy(Path(source), Path(target))
    for path, text in plan.result.items():
        file, was = Path(path), before.get(path, before.get(plan.origins.get(path, "")))
        if was is None and os.path.lexists(file):
            continue  # an ignored file, a link or a very large file, none of which was read
        if was is None and (shipped / path).is_file():
            tree.copy(shipped / path, file)  # with its mode
        if conflict := plan.conflicts.get(path):
            conflicts.write(path, conflict.amended(text), rejects)
        elif text != was:
            tree.write(file, text)
    for path in before.keys() - plan.result.keys():
        tree.remove(Path(path))


def move_the_rest(plan: Plan, unread: Collection[str], old: str, new: str) -> list[str]:
    """Moves the package's links and large files. Returns a note on each file that stays behind."""
    for path in unread:
        source = Path(path)
        if source.is_relative_to(f"src/{old}") and (source.is_symlink() or source.is_file()):
            target = Path("src", new, source.relative_to(f"src/{old}"))
            if not os.path.lexists(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                source.rename(target)
                tree.prune(source)
                plan.origins[target.as_posix()] = path
    left = worktree.paths(
        "ls-files", "--others", "--directory", "--no-empty-directory", f"src/{old}"
    )
    notes = [
        f"Kept {path} where it is: git has no copy, and could not undo a move. Move it yourself, "
        "and see that git ignores it there."
        for path in left
        if "__pycache__" not in path
    ]
    stuck = [path for path in unread if path.startswith(f"src/{old}/") and os.path.lexists(path)]
    notes += [
        f"Note: The link {path} still leads into src/{old}."
        for path in unread
        if os.path.islink(path) and Path(path).resolve().is_relative_to(Path.cwd() / "src" / old)
    ]
    return notes + [f"Kept {path} where it is. Move it yourself." for path in stuck]

"""Keeps an update off the files that git ignores, and off what lies behind links.

Copier writes over such a file if the template has one of that name, and git has no copy of it. So
those that the template could have are saved beforehand, and put back as they were.
"""

import filecmp
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from hooks import habits, template, worktree
from hooks.project import tree

# Beside the paths that template/project spells out, the template writes at the top and in these.
FOLDERS = ("src", "tests", ".github", ".gitlab", ".githooks", ".vscode")
CONDITIONS = re.compile(r"\{%.*?%\}|\.jinja$")


class IgnoredFiles:
    """The copies of such files, which are kept in `folder` while an update runs."""

    def __init__(self, folder: Path, tests_dir: str) -> None:
        self._copies, self._list = folder / "ignored", folder / "ignored.json"
        self._folders = tuple(f"{name}/" for name in (*FOLDERS, tests_dir))
        names = [CONDITIONS.sub("", path) for path in tree.files_in(template.ROOT / "template")]
        self._named = {name.removeprefix("project/") for name in names if name[:8] == "project/"}
        self._kinds = {Path(name).suffix for name in names} | {".pyi"}

    def save(self) -> None:
        entries = _ignored_entries()
        files = self._at_risk(entries)
        links = {
            path: os.readlink(path)
            for path in [*files, *filter(self.may_be_generated, worktree.tracked())]
            if os.path.islink(path)
        }
        outside = [path for path in links if not Path(path).resolve().is_relative_to(Path.cwd())]
        for path in [*outside, *(path for path in files if path not in links)]:
            if Path(path).is_file():
                tree.copy(Path(path), self._copies / path)
        self._list.write_text(json.dumps({"entries": entries, "files": files, "links": links}))

    def files(self) -> set[str]:
        return set(json.loads(self._list.read_text())["files"])

    def differing(self) -> list[str]:
        """The saved files that are no longer as they were."""
        return [
            path
            for path in tree.files_in(self._copies)
            if not (Path(path).is_file() and filecmp.cmp(self._copies / path, path, shallow=False))
        ]

    def put_back(self, linked: bool = True) -> dict[str, str]:
        """Returns each file that the update had changed, with the reason why it must not.

        Without `linked` it leaves the tracked links, which a rename may have moved.
        """
        reasons, links = {}, json.loads(self._list.read_text())["links"]
        left = set() if linked else links.keys() - self.files()
        for path, target in links.items():
            if path not in left and not (os.path.islink(path) and os.readlink(path) == target):
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                Path(path).unlink(missing_ok=True)
                os.symlink(target, path)
        for path in sorted(set(self.differing()) - left):
            tree.copy(self._copies / path, Path(path))
            reasons[path] = (
                "it leads out of the project" if os.path.islink(path) else "git ignores it"
            )
        for path in set(tree.files_in(self._copies)) - left:
            if os.stat(path).st_mode != (self._copies / path).stat().st_mode:
                shutil.copymode(self._copies / path, path)
        # An ignored file of the habits is each developer's own, and nothing depends on it.
        return {path: why for path, why in reasons.items() if path not in habits.ALL}

    def keep_ignoring(self, moved: Collection[str]) -> Iterator[str]:
        """Has git ignore what it did before, and see what was added or moved. Yields notes."""
        was = json.loads(self._list.read_text())
        seen = [f"{path}/" for path in worktree.untracked()]
        exposed = [
            entry
            for entry in was["entries"]
            if any(path.startswith(f"{entry.rstrip('/')}/") for path in seen)
        ]
        if exposed:
            file = Path(".gitignore")
            lines = tree.read(Path(), [file.name]).get(file.name, "").splitlines()
            tree.write(file, "\n".join([*lines, *map(worktree.ignore_pattern, exposed), ""]))
            yield f"Note: .gitignore now names {', '.join(exposed)}, which git ignored before."
        new = {*self._at_risk(_ignored_entries()), *filter(os.path.lexists, moved)} - self.files()
        hidden = sorted(new - {*worktree.untracked(), *worktree.tracked()})
        # Once committed, such a file would replace everyone's ignored one at their next pull.
        for path in set(habits.ALL).intersection(hidden):
            tree.remove(Path(path))
            hidden.remove(path)
        worktree.run_on(hidden, "add", "--force")
        yield from (
            f"Note: {path} is new, and was staged, as git would ignore it." for path in hidden
        )

    def may_be_generated(self, path: str) -> bool:
        file = Path(path)
        placed = "/" not in path or path.startswith(self._folders)
        kind = file.suffix in self._kinds and not file.name.startswith((".env", ".coverage"))
        return path in self._named or (placed and kind)

    def _at_risk(self, entries: Collection[str]) -> list[str]:
        """The ignored files that the template could write over."""
        found = [entry for entry in entries if not entry.endswith("/")]
        folders = tuple(entry for entry in entries if entry.endswith("/"))
        found += [
            path for path in self._named if path.startswith(folders) and os.path.lexists(path)
        ]
        for entry in folders:
            near = any(entry.startswith(top) or top.startswith(entry) for top in self._folders)
            for folder, inner, names in os.walk(entry) if near else ():
                if _belongs_to_a_tool(Path(folder).name):
                    inner.clear()
                else:
                    found += [Path(folder, name).as_posix() for name in names]
        return sorted(set(filter(self.may_be_generated, found)))


def _ignored_entries() -> list[str]:
    """What git ignores. A folder that is ignored as a whole is one entry, ending in a slash."""
    prefix = "!! " + worktree.prefix()
    rows = worktree.paths(
        "status", "--porcelain", "--ignored=matching", "--untracked-files=all", "."
    )
    return [row.removeprefix(prefix) for row in rows if row.startswith(prefix)]


def _belongs_to_a_tool(folder: str) -> bool:
    return folder in ("__pycache__", "node_modules", ".venv") or folder.endswith("_cache")

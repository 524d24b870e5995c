"""Postgres refuses to run as root. This runs it as someone else, and changes nothing outside."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ...policy.files import SetupError


def other_user() -> dict[str, Any]:
    """As root, the arguments that make a subprocess another user's; else none."""
    if sys.platform == "win32" or os.geteuid() != 0:
        return {}
    import pwd

    for user in sorted(pwd.getpwall(), key=lambda user: user.pw_name != "nobody"):
        if user.pw_uid:
            return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    raise SetupError("it can't run as root, and there is no other user")


def new_folder(user: dict[str, Any], prefix: str) -> Path:
    """A private folder within the temporary one, or within /tmp if only root may enter that."""
    parent = Path(tempfile.gettempdir()).resolve()
    if user and not _open_to_all(parent):
        parent = Path("/tmp")
    folder = parent / f"{prefix}{secrets.token_hex(6)}"
    # On Windows the user's temporary folder is private already. Mode 700 would give the new one to
    # the group Administrators if an administrator makes it, and Postgres leaves that group.
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    return folder


def hand_over(user: dict[str, Any], folder: Path) -> None:
    # The folder itself comes last: until then its new owner can't swap what is in it.
    for path in [*folder.rglob("*"), folder] if user else ():
        shutil.chown(path, user["user"], user["group"])


def readable_programs(
    user: dict[str, Any], programs: Path, names: tuple[str, ...], folder: Path
) -> Path:
    """The programs' folder, or a copy if the user can't read it, as in root's own environment."""
    server = programs / "postgres"
    if not user or (_open_to_all(server) and _open_to_all(server.resolve())):
        return programs
    install = programs.parent
    site = install.parent.parent
    parts = [programs / name for name in names]
    for name in ("lib", "share"):
        # Where other software shares the prefix, Postgres keeps to a subfolder.
        parts += list(filter(Path.is_dir, install.glob(f"{name}/postgresql*"))) or [install / name]
    parts += install.glob("lib/libpq.*")
    # A wheel's programs find its libraries by a relative path.
    parts += [site / f"{install.parent.name}.libs", install.parent / ".dylibs"]
    unused = shutil.ignore_patterns("pgxs", "bitcode", "*.a", "doc", "man")
    for part in filter(Path.exists, parts):
        copy = folder / "install" / part.relative_to(site)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if part.is_dir():
            shutil.copytree(part, copy, ignore=unused)
        else:
            shutil.copy(part, copy)
    return folder / "install" / programs.relative_to(site)


def _open_to_all(path: Path) -> bool:
    return all(step.stat().st_mode & 0o001 for step in [path, *path.parents])

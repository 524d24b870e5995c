"""Between a folder's files and their texts in memory."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from pytest_teststrata.policy.files import decode, encode_like

Tree = dict[str, str]  # each file's text, by its path
LARGEST = 8 * 1024 * 1024  # a larger file is data: it is moved, but not read


def read(folder: Path, paths: Iterable[str]) -> Tree:
    files = ((path, folder / path) for path in paths)
    return {
        path: text_of(file.read_bytes())
        for path, file in files
        if file.is_file() and not file.is_symlink() and file.stat().st_size <= LARGEST
    }


def text_of(data: bytes) -> str:
    """The content without what an editor or a checkout adds."""
    try:
        return decode(data, "surrogateescape")
    except UnicodeDecodeError:  # binary data, which only begins as UTF-16 does
        return data.decode(errors="surrogateescape")


def write(file: Path, text: str) -> None:
    """With the encoding and the line ends that the file had."""
    had = file.read_bytes() if file.is_file() else b""
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(encode_like(had, text))


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, target)


def remove(file: Path) -> None:
    file.unlink()
    prune(file)


def prune(file: Path) -> None:
    """Removes the folders that the file's going has left empty."""
    for folder in list(file.parents)[:-1]:
        if any(child.name != "__pycache__" for child in folder.iterdir()):
            break
        shutil.rmtree(folder)

"""Builds the harness's wheel from the template's own files, with no network and no build tool."""

import base64
import hashlib
import io
import json
import re
import zipfile
from pathlib import Path

from . import template

FOLDER = ".teststrata"
SOURCE = template.ROOT / "harness/src"
TAG = "py3-none-any"


def path_for(pin: str) -> str:
    """Where a project with that pin keeps the wheel. Empty if it gets the harness elsewhere."""
    found = re.fullmatch(r"pytest-teststrata==([\w.]+\+bundled[\w.]*)", pin)
    return f"{FOLDER}/pytest_teststrata-{found[1]}-{TAG}.whl" if found else ""


def write(path: str) -> None:
    """Builds the wheel at a path that `path_for` gave."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(build(Path(path).name.split("-")[1]))


def build(version: str) -> bytes:
    """The wheel's bytes. They are the same each time, since a lock file holds their hash."""
    sources = [*SOURCE.glob("pytest_teststrata/**/*.py"), SOURCE / "pytest_teststrata/py.typed"]
    files = dict(sorted((p.relative_to(SOURCE).as_posix(), p.read_bytes()) for p in sources))
    info = f"pytest_teststrata-{version}.dist-info"
    files |= {f"{info}/{name}": text.encode() for name, text in _metadata(version).items()}
    rows = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{info}/RECORD"] = "".join([*rows, f"{info}/RECORD,,\n"]).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # as on Unix
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _metadata(version: str) -> dict[str, str]:
    """The dist-info files. pyproject.toml is read by line: Python 3.10 has no TOML parser."""
    text = (SOURCE.parent / "pyproject.toml").read_text(encoding="utf-8")
    lines = dict(re.findall(r"(?m)^([\w-]+) = (.*)$", text))
    fields = [
        "Metadata-Version: 2.1",
        "Name: pytest-teststrata",
        f"Version: {version}",
        f"Summary: {json.loads(lines['description'])}",
        f"Requires-Python: {json.loads(lines['requires-python'])}",
        *(f"Requires-Dist: {name}" for name in json.loads(lines["dependencies"])),
    ]
    plugin = json.loads(lines["pytest_teststrata"])
    return {
        "METADATA": "\n".join([*fields, ""]),
        "WHEEL": f"Wheel-Version: 1.0\nGenerator: teststrata\nRoot-Is-Purelib: true\nTag: {TAG}\n",
        "entry_points.txt": f"[pytest11]\npytest_teststrata = {plugin}\n",
    }


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()

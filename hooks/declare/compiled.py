"""Finds the requirements files that a tool compiles, and the command that compiles each again."""

import posixpath
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hooks.repository.folders import seen_from, up_from
from hooks.repository.requirement_lines import included, is_requirements_file

from .plan import read_exactly

HEADER = re.compile(r"(?m)^#\s+(pip-compile|uv pip compile|uv export)\b(.*)")
# The header is the repository's text. Of its options, only these harmless ones are ever run.
FLAGS = re.compile(
    r"--(no-)?(generate-hashes|allow-unsafe|strip-extras|strip-markers|annotate|header|universal"
    r"|all-extras|all-groups|all-packages|hashes|dev|default-groups|editable|quiet"
    r"|emit-(index-url|find-links|trusted-host|options|project|workspace))|-q"
)
WITH_A_VALUE = re.compile(
    r"--(extra|(no-|only-)?group|resolver|resolution|annotation-style|format|python-version"
    r"|python-platform|(no-emit-|unsafe-)?package|constraints?|output-file)|-[co]"
)
DROPPED = ("--upgrade", "-U", "--frozen", "--locked", "--no-index")  # pip-tools adds the last one


class Compiled(NamedTuple):
    """How a requirements file is compiled."""

    folder: str  # where it is compiled
    words: list[str]  # the command, which may be run only if `is_safe`
    inputs: list[str]  # the files from which the harness could reach it
    is_safe: bool
    is_hashed: bool


def find(files: Iterable[str]) -> dict[str, Compiled]:
    texts = filter(is_requirements_file, files)
    return {path: made for path in texts if (made := _how_compiled(path))}


def _how_compiled(path: str) -> Compiled | None:
    """Reads the command in a file's header. None if people write the file."""
    header, source = HEADER.search(read_exactly(path)[:1000]), path.removesuffix("txt") + "in"
    is_hashed = "--hash=" in read_exactly(path)
    if not header:
        told = re.search(r"(?im)^#.*\b(auto-?|@)generated|^\s+# via\b", read_exactly(path))
        if not (Path(source).is_file() or told):
            return None
        return Compiled("", ["?"], included(source), is_safe=False, is_hashed=is_hashed)
    program, options, names = header[1].split(), dict[str, str](), []
    words = [word for word in header[2].split() if word not in DROPPED]
    rest, is_safe = iter(words), all(re.fullmatch(r"[\w=:./+-]+", word) for word in words)
    for word in rest:
        option, _, value = word.partition("=")
        if WITH_A_VALUE.fullmatch(option):
            options[option] = value = value or next(rest, "")
            is_safe &= bool(re.fullmatch(r"[\w.][\w./+-]*", value))  # no option, and no URL
        elif word.startswith("-"):
            is_safe &= bool(FLAGS.fullmatch(word))
        else:
            names.append(word)
    output = options.get("-o") or options.get("--output-file")
    above = up_from(posixpath.dirname(path))
    if output:
        folders = [f for f in above if posixpath.normpath(posixpath.join(f, output)) == path]
    else:
        wanted = names[0] if names else "uv.lock" if "export" in program else "requirements.in"
        folders = [f for f in above if Path(f, wanted).is_file()]
    folder = folders[0] if folders else ""
    if not output:
        words.append(f"--output-file={seen_from(folder, path)}")
    inputs = [posixpath.normpath(posixpath.join(folder, name)) for name in names]
    is_safe &= bool(folders) and all(map(read_exactly, inputs))
    if not (inputs and is_safe):
        inputs.append(source)
    inputs = [x for name in inputs for x in included(name) if not x.endswith(".toml")]
    groups = any(re.match(r"--(only-|all-)?group", word) for word in words)
    if groups or ("export" in program and not {"--no-dev", "--no-default-groups"} & {*words}):
        inputs.append(posixpath.join(folder, "pyproject.toml"))
    for name in inputs:  # through a compiled file that it includes
        inputs += [x for x in included(re.sub(r"\.txt$", ".in", name)) if x not in inputs]
    return Compiled(folder, program + words, inputs, is_safe, is_hashed)

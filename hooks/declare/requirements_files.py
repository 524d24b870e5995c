"""Declares the harness in requirements files: in those that people write, not compiled ones."""

import posixpath
import re

from hooks.repository.folders import beside, in_a_sample, up_from
from hooks.repository.python_versions import too_old_for_the_harness
from hooks.repository.requirement_lines import brings_pytest, included, is_requirements_or_source
from hooks.wheel import FOLDER
from pytest_teststrata.analysis.distributions import table

from . import compiled, placement
from .plan import Plan

OUR_LINKS = re.compile(r"--find-links[ =]\S*\.teststrata/?\s*")


def declare(plan: Plan) -> None:
    outputs = compiled.find(plan.files)
    files = [p for p in plan.files if is_requirements_or_source(p) and not in_a_sample(p)]
    files = [path for path in files if "constraint" not in posixpath.basename(path)]
    published = _published(plan, files)
    written = [path for path in files if path not in outputs]
    # One that is included comes first, so that the one which includes it needs no line.
    for path in sorted(written, key=lambda path: len(included(path))):
        lines = plan.text(path).split("\n")[:-1]
        outdated = any(plan.is_outdated(path, line) for line in lines)
        if not outdated and (gives_harness(plan, path) or not _wants(plan, path, lines, published)):
            continue
        makers = [made for made in outputs.values() if path in made.inputs]
        if path in published:
            why = "a build may publish it. Wherever it is installed, install this too"
            plan.leave_to_user(path, r"^\s*pytest", why, plan.for_pip())
        elif is_hashed(plan, path):
            why = "it has hashes, and no source that makes it. After it, install this by itself"
            plan.leave_to_user(path, r"^\s*pytest", why, plan.for_pip())
        elif not (causes := [cause for made in makers if (cause := _obstacle(plan, made))]):
            plan.write(path, _with_harness(plan, path, lines, makers))
        elif outdated:  # else its compiled file is named, below
            why = f"{causes[0]}. Remove the harness here. After the compiled file, install this"
            plan.leave_to_user(path, re.escape(plan.outdated[path]), why, plan.for_pip())
    for path in files:
        lacks = path in outputs and not gives_harness(plan, path)
        if lacks and _wants(plan, path, plan.text(path).split("\n"), set()):
            cause = _obstacle(plan, outputs[path]) or "no source of it was edited"
            why = f"it is compiled, and {cause}. After it, install this by itself"
            plan.leave_to_user(path, r"^\s*pytest", why, plan.for_pip())


def _obstacle(plan: Plan, made: compiled.Compiled) -> str:
    """Why the compiled file can't hold the harness, if so."""
    if plan.pin.wheel and made.folder:
        return f"the wheel's path would hold only inside {made.folder}/"
    return "a git URL can have no hash" if plan.pin.git and made.is_hashed else ""


def gives_harness(plan: Plan, path: str) -> bool:
    """Whether installing a file brings the harness, once it is edited and compiled again."""
    files = included(path)
    makers = compiled.find(files).values()
    sources = [x for made in makers if not (made.is_hashed and plan.pin.git) for x in made.inputs]
    if any(x.endswith(".toml") and x in plan.declared for x in sources):
        return True
    lines = (line for file in {*files, *sources} for line in plan.text(file).split("\n"))
    return any(map(plan.is_ours, lines))


def gives_pytest(plan: Plan, path: str) -> bool:
    return any(brings_pytest(x) for file in included(path) for x in plan.text(file).split("\n"))


def is_hashed(plan: Plan, path: str) -> bool:
    """Whether a file uses hashes. If one line has a hash, pip wants one for every line."""
    texts = map(plan.text, included(path))
    return any(re.search(r"(?m)^[^#\n]*--(hash|require-hashes)\b", text) for text in texts)


def _wants(plan: Plan, path: str, lines: list[str], published: set[str]) -> bool:
    """Whether a file lists pytest, or includes a published file that does and can't be edited."""
    words = re.findall(r"[^\W_]+", posixpath.basename(path))
    if any(map(placement.CHECKERS.fullmatch, words)) and not re.search("test|dev", " ".join(words)):
        return False
    others = published.intersection(included(path)) if path not in published else ()
    return any(map(brings_pytest, lines)) or any(gives_pytest(plan, other) for other in others)


def _with_harness(plan: Plan, path: str, lines: list[str], makers: list[compiled.Compiled]) -> str:
    pin, old = plan.pin, too_old_for_the_harness(posixpath.dirname(path))
    if not pin.wheel:
        new = [pin.line(old)]
    elif not makers:  # pip takes a wheel's path from the working folder, but this from the file
        folder = posixpath.dirname(pin.wheel_from(posixpath.dirname(path)))
        new = [f"--find-links {folder}", pin.line(old)]
    # Only as a `file:` URL does a path stay relative in a compiled file.
    elif makers[0].words[0] == "pip-compile" and makers[0].is_hashed:
        new = [f"--find-links file:{FOLDER}", pin.line(old)]  # it can't hash the other form
    else:
        new = [pin.as_url("file:", "", old)]
    if any(plan.is_outdated(path, line) for line in lines):
        lines = [line for line in lines if not OUR_LINKS.fullmatch(line)]
        at = next(at for at, line in enumerate(lines) if plan.is_outdated(path, line))
        del lines[at]
    else:
        at = placement.position(lines, pin.name)
        # Past the rest of that entry: a continued line, or an indented comment.
        while 0 < at < len(lines) and (lines[at - 1][-1:] == "\\" or re.match(r"\s+#", lines[at])):
            at += 1
    return "\n".join([*lines[:at], *new, *lines[at:], ""])


def _published(plan: Plan, files: list[str]) -> set[str]:
    """The files that a build reads, or may read, into a package's metadata."""
    found = set()
    for path in files:
        for folder in up_from(posixpath.dirname(path)):
            manifest = posixpath.join(folder, "pyproject.toml")
            for name in _read_by_build(plan, manifest):
                exact = beside(manifest, name)
                # A script may put a folder before a name, or fill in a part of it.
                pattern = re.sub(r"\\\{.*?\\\}|%s|\\\*|^(?=\\\.)", ".*", re.escape(name))
                if path == exact or (exact not in files and re.search(f"(^|/){pattern}$", path)):
                    found.update(included(path))
    return found


def _read_by_build(plan: Plan, manifest: str) -> list[str]:
    tools = table(plan.toml(manifest), "tool")
    script, settings = (plan.text(beside(manifest, name)) for name in ("setup.py", "setup.cfg"))
    texts = [
        re.sub(r"(?m)^\s*#.*", "", script),
        *re.findall(r"=\s*file:(.*(?:\n[ \t]+\S+$)*)", settings, re.MULTILINE),
        str(table(tools, "setuptools", "dynamic")),
        str(table(tools, "hatch", "metadata")),
        "requirements.txt test-requirements.txt" * bool(re.search(r"\bpbr\b", script)),
    ]
    return re.findall(r"[\w./{}%*-]*\.(?:txt|in)\b", " ".join(texts))

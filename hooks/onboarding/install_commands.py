"""Finds the commands that install pytest, and tells whether each brings the harness along.

They stand in CI files, noxfiles, Dockerfiles, Makefiles and scripts, none of which is edited.
This is a search of their text: what comes from elsewhere is not known, and is said to be so.
"""

import ast
import json
import os
import posixpath
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from hooks import declare
from hooks.declare import placement, requirements_files
from hooks.declare.pin import NAME, Pin, brings_pytest
from hooks.declare.plan import Plan
from hooks.repository import dependencies
from hooks.repository.dependencies import Part, pyproject, table
from hooks.repository.pytest_config import Place
from pytest_teststrata.analysis.syntax import parsed, strings_in
from pytest_teststrata.ci import Job, Pipeline, commands_in

from . import runner_detection
from .survey import Survey, is_a_sample

INSTALLERS = {
    "uv": r"uv (?:sync|run|export)",
    "uvx": r"uvx|uv tool run",
    "poetry": r"poetry (?:install|sync)",
    "pdm": r"pdm (?:install|sync)",
    "pipenv": r"pipenv (?:install|sync)",
    "pip": r"(?:uv )?(?i:pip[\d.]*)\W*(?: -\S+)* (?:install|sync)|pip-sync",
    "system": r"(?:conda|(?:micro)?mamba|apt(?:-get)?|dnf|apk)(?: -\S+)* (?:install|create|add)",
}
COMMAND = re.compile(
    rf"\b(?:{'|'.join(f'(?P<{tool}>{words})' for tool, words in INSTALLERS.items())})"
    r"(?![\w-])(?P<rest>(?:[^;&|#]|(?<=\S)#)*)"
)
WORD = r"[^\s,\])}]+"  # a command may stand in a list of YAML or TOML, or in a call
DOCKERFILE = re.compile(r"(?i)(^|[/.])(docker|container)file[^/]*$")
# Where a job, a target of make or a session of nox begins. Each has an environment to itself.
HEADING = re.compile(r"def |[\w.-][^=]*:(?!=)")


class Install(NamedTuple):
    path: str
    line: int
    block: int  # the first line of its job, target or session; 0 in a script or Dockerfile
    tool: str  # a key of INSTALLERS
    text: str
    harness: bool = False  # it brings the harness
    pytest: bool = False  # it brings pytest
    hashed: bool = False  # it reads hashes, and so takes no requirement without one
    broken: bool = False  # it asks for the wheel's version, and is not told where that lies


class Checkout(NamedTuple):
    """What is needed of a survey, for a caller that has none."""

    files: list[str]
    pipeline: Pipeline
    places: list[Place]


class Installs:
    def __init__(self, survey: Survey | Checkout, pin: str) -> None:
        """Reads the files as they are, so the harness must have been declared by now."""
        self.survey, self._plan = survey, Plan(Pin.stored(pin), survey.files)
        self.requirement = declare.requirement(pin, self._plan.pin.wheel)
        pipeline = survey.pipeline
        self._jobs = [job for job in pipeline.jobs if not runner_detection.is_ours(job.path)]
        self._homes = {p.folder: dependencies.parts_of(p.folder) for p in survey.places}
        of_ci = [self._from_here(path) for path in (*pipeline.files, *pipeline.foreign)]
        others = [path for path in survey.files if _may_install(path)]
        files = {path for path in of_ci + others if not runner_detection.is_ours(path)}
        self._texts = {path: commands_in(Path(path)) for path in sorted(files)}
        self.found = [each for path in self._texts for each in self._read(path)]

    def lacking(self) -> Iterator[tuple[str, int, str]]:
        """Each command that installs pytest without the harness: its file, line and cure."""
        idle = {self._block(j) for j in self._jobs if not (j.calls or j.unread) or self.reach(j)}
        idle |= {(each.path, each.block) for each in self.found if each.harness}
        for each in self.found:
            if each.broken or (each.pytest and (each.path, each.block) not in idle):
                yield each.path, each.line, _fix(each, self.requirement)

    def notes(self) -> Iterator[str]:
        """The same, with each cure said once."""
        places: dict[str, list[str]] = {}
        for path, line, fix in dict.fromkeys(self.lacking()):
            places.setdefault(fix, []).append(f"{path}:{line}")
        for fix, names in places.items():
            yield f"pytest is installed without the harness in {', '.join(names)}. {fix}"

    def reach(self, job: Job) -> bool | None:
        """Whether the job's pytest gets the harness. None if that can't be seen."""
        via = " ".join(step for call in job.calls for step in call.via)
        path, start = self._block(job)
        if re.search(r"\bhatch\b", via):
            return self._is_in(self._parts("list")) or None
        if re.search(r"\btox\b", via):
            names = re.findall(r"\btox -e (\S+)", via)  # a checker's environment is not edited
            return None if all(map(placement.CHECKERS.fullmatch, names)) else self._in_tox()
        if sessions := set(re.findall(r"\bnox -s ([\w-]*\w)", via)):
            return _agreed(e for e in self.found if self._session(e) in sessions)
        own = [each for each in self.found if (each.path, each.block) == (path, start)]
        if any(each.harness for each in own):
            return True
        text = self._text_of(path, start)
        helpers = [each for each in self.found if _is_named(each.path, f"{text} {via}")]
        if _agreed(helpers):
            return True
        # GitLab's jobs inherit `before_script`.
        blocks = {self._block(other) for other in self._jobs}
        shared = [e for e in self.found if e.path == path and (path, e.block) not in blocks]
        return True if _agreed(shared) else _agreed(own + helpers + shared)

    def images(self) -> Iterator[tuple[Install, str]]:
        """The first command of each Dockerfile that reads the harness, and the text above it."""
        for path in filter(DOCKERFILE.search, self._texts):
            for each in (each for each in self.found if each.path == path):
                # To check its lock, uv also reads the groups that it does not install.
                locks = each.tool == "uv" and "--frozen" not in each.text
                if each.harness or (locks and any(map(self._is_in, self._homes.values()))):
                    yield each, "\n".join(self._texts[path].split("\n")[: each.line])
                    break

    def _read(self, path: str) -> Iterator[Install]:
        text = self._texts[path]
        starts = self._headings(path)
        for line, command in (_calls if path.endswith(".py") else _lines)(text):
            block = max((start for start in starts if start <= line), default=0)
            for match in COMMAND.finditer(" ".join(re.sub(r"""["']""", "", command).split())):
                tool = next(name for name in INSTALLERS if match[name])
                if "--no-sync" not in match[0]:
                    yield self._weigh(Install(path, line, block, tool, match[0]), match["rest"])

    def _weigh(self, install: Install, rest: str) -> Install:
        """Fills in what it brings, given its arguments."""
        tool, command = install.tool, install.text
        names = _values(rest, "--with") if tool == "uv" else re.findall(WORD, rest)
        synced = [word for word in names if word.endswith(".txt")]
        paths = self._files(_values(rest, "-r|--requirements?|--with-requirements") + synced)
        chosen = [_chosen(tool, rest, home, parts) for home, parts in self._homes.items()]
        # It is not known in which member the command runs, so all that have pytest must agree.
        testing = [parts for parts in chosen if has_pytest(parts) or self._is_in(parts)]
        direct = bool(re.search(r"pytest[-_]teststrata|\.teststrata", command)) or self._give(paths)
        in_lists = bool(testing) and all(map(self._is_in, testing))
        # Only uv reads the `tool.uv.sources` that give a group the wheel.
        blind = self.requirement.endswith(".whl") and tool == "pip" and command[:3] != "uv "
        broken = in_lists and blind and not direct
        names = [re.sub("^py(thon)?3?-", "", name) for name in names]  # as a system calls them
        listed = has_pytest(map(dependencies.file_part, paths))
        return install._replace(
            harness=direct or (in_lists and not broken),
            pytest=bool(testing or listed) or any(map(brings_pytest, names)),
            hashed=any(requirements_files.is_hashed(self._plan, path) for path in paths),
            broken=broken,
        )

    def _files(self, words: list[str]) -> list[str]:
        """The nearest file with each name: a command may run in another folder, or in an image."""
        found = []
        for word in (f"/{word.lstrip('./')}" for word in words):
            same = [
                p for p in self.survey.files if f"/{p}".endswith(word) or word.endswith(f"/{p}")
            ]
            found += sorted(same, key=lambda path: abs(len(path) + 1 - len(word)))[:1]
        return found

    def _is_in(self, parts: Iterable[Part]) -> bool:
        return has_harness(parts, self._plan.pin.name)

    def _give(self, paths: list[str]) -> bool:
        """Whether these requirements files have the harness, once they are compiled again."""
        return any(requirements_files.gives_harness(self._plan, path) for path in paths)

    def _in_tox(self) -> bool | None:
        """Whether its settings list the harness, or take a list that has it."""
        text = " ".join(text for path, text in self._texts.items() if _is_of_tox(path, text))
        text = " ".join(re.sub(r"""["'\[\],=]|\{\w+\}/?""", " ", text).split())
        if NAME in text.replace("_", "-") or self._give(self._files(_values(text, "-r"))):
            return True
        taken = re.search(r"dependency_groups|uv-venv-lock|(poetry|pdm|uv) (install|sync)", text)
        return bool(taken and self._is_in(self._parts("group", "base"))) or None

    def _parts(self, *kinds: str) -> list[Part]:
        return [part for parts in self._homes.values() for part in parts if part.kind in kinds]

    def _from_here(self, path: str) -> str:
        return Path(os.path.relpath(self.survey.pipeline.root / path)).as_posix()

    def _block(self, job: Job) -> tuple[str, int]:
        return self._from_here(job.path), job.line

    def _headings(self, path: str) -> list[int]:
        if DOCKERFILE.search(path) or not re.search(r"(?i)\.(py|ya?ml)$|(make|just)file$", path):
            return []
        lines = enumerate(self._texts.get(path, "").split("\n"), 1)
        jobs = [line for file, line in map(self._block, self._jobs) if file == path]
        # In a file that is not read as jobs, they are mostly keys on the second level.
        second = r"  [\w-]+:\s*$" if path.endswith("ml") and not jobs else HEADING
        return jobs + [n for n, text in lines if HEADING.match(text) or re.match(second, text)]

    def _text_of(self, path: str, start: int) -> str:
        lines = self._texts.get(path, "").split("\n")
        end = min((line for line in self._headings(path) if line > start), default=len(lines) + 1)
        return "\n".join(lines[max(start - 1, 0) : end - 1])

    def _session(self, install: Install) -> str:
        found = re.match(r"def (\w+)", self._text_of(install.path, install.block))
        return found[1] if found else ""


def _may_install(path: str) -> bool:
    action = re.search(r"(^|/)\.github/.*action\.ya?ml$", path)
    image = DOCKERFILE.search(path) and not is_a_sample(path)
    return bool(action or image or runner_detection.holds_commands(path))


def _is_of_tox(path: str, text: str) -> bool:
    return path.endswith(("tox.ini", "tox.toml")) or bool(re.search(r"\[(tool\.|tox:)tox", text))


def _is_named(path: str, text: str) -> bool:
    """Whether a job with that text may run the file's commands."""
    name = posixpath.basename(path).lower()
    program = "docker" if DOCKERFILE.search(path) else name.removesuffix("file")
    if program in ("docker", "make", "just"):
        return bool(re.search(rf"\b{program}\b", text))
    return (posixpath.dirname(path) if name.startswith("action.") else path).lstrip("./") in text


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each with its number, the lines that continue it, and the variables that the file sets."""
    number, known = 1, dict[str, str]()
    for written in re.split(r"(?<!\\)\n", text.replace("\r\n", "\n")):
        line = re.sub(r"\$[({]?(\w+)[)}]?", lambda name: known.get(name[1], name[0]), written)
        line = line.replace("\\\n", " ")
        if set_ := re.fullmatch(r"\s*(?:export |ARG |ENV )?(\w+) *[:?]?=([^$`]*)", line):
            known[set_[1]] = set_[2]
        if not re.match(r"\s*((- )?name:|@?echo [^;&]*$)", line):
            yield number, line
        number += written.count("\n") + 1


def _calls(text: str) -> Iterator[tuple[int, str]]:
    """A noxfile's commands, as a shell would have them."""
    nodes = list(ast.walk(parsed(text)))
    named = {ast.unparse(n.targets[0]): n.value for n in nodes if isinstance(n, ast.Assign)}
    for node in nodes:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            used = (n for word in node.args for n in ast.walk(word) if isinstance(n, ast.Name))
            values = [*node.args, *(named[name.id] for name in used if name.id in named)]
            words = strings_in(*values)
            if "dependency_groups" in " ".join(map(ast.unparse, values)):
                words += [f"--group={word}" for word in words]
            if node.func.attr == "install" or node.func.attr.startswith("run"):
                yield node.lineno, " ".join(["pip install"] * (node.func.attr == "install") + words)


def _values(text: str, flags: str) -> list[str]:
    found = re.findall(rf"(?<!\S)(?:{flags})(?:[ =]|(?<=\s-\w)|(?<=^-\w))(\S+)", text)
    return re.findall(WORD, " ".join(found))


def _chosen(tool: str, rest: str, home: str, parts: list[Part]) -> list[Part]:
    """The lists of a project that the tool installs when it is given those arguments."""
    words, tools = rest.split(), table(pyproject(home), "tool")
    every = {kind: {p.name for p in parts if p.kind == kind} for kind in ("group", "extra")}
    named = {name.rpartition(":")[2] for name in _values(rest, r"--(?:only-)?group|--only|-d?G")}
    extras = {*_values(rest, "--extras?|-E"), *(named if tool == "pdm" else ())}
    extras |= {
        n for each in re.findall(r"(?:\.|/\w*)\[(.*?)\]", rest) for n in re.split(r"\W*,\W*", each)
    }
    defaults = {
        "uv": table(tools, "uv").get("default-groups", ["dev"]),
        "poetry": [
            n for n in every["group"] if not table(tools, "poetry", "group", n).get("optional")
        ],
        "pdm": "all",
    }.get(tool, [])
    groups = named | set(_values(rest, "--with") if tool == "poetry" else ())
    alone = re.search(r"--(no-dev|no-default-groups|only|prod)|\bUV_NO_DEV", rest)
    if not alone:
        groups |= every["group"] if defaults == "all" else set(defaults)
    groups |= every["group"] if {"--all-groups", ":all"} & {*words} else set()
    extras |= every["extra"] if {"--all-extras", ":all"} & {*words} else set()
    groups -= set(_values(rest, "--without|--no-group"))
    if tool == "pipenv":
        base = bool({"--dev", "-d"} & {*words})
    else:
        base = not alone if tool in ("uv", "poetry", "pdm") else False
    taken = {"group": groups, "extra": extras}
    return [p for p in parts if p.name in taken.get(p.kind, ()) or (p.kind == "base" and base)]


def has_pytest(parts: Iterable[Part]) -> bool:
    return any(brings_pytest(name) for part in parts for name in part.versions())


def has_harness(parts: Iterable[Part], name: str = NAME) -> bool:
    return any(name in line.lower().replace("_", "-") for part in parts for line in part.lines)


def _agreed(installs: Iterable[Install]) -> bool | None:
    """Whether each block that installs pytest brings the harness, or none does."""
    blocks: dict[tuple[str, int], bool] = {}
    for each in installs:
        if each.pytest or each.harness:
            blocks[each.path, each.block] = blocks.get((each.path, each.block)) or each.harness
    return next(iter(blocks.values())) if len(set(blocks.values())) == 1 else None


def _fix(install: Install, requirement: str) -> str:
    word = shlex.quote(requirement)
    text = json.dumps(requirement)
    if install.tool == "pip" and not install.hashed:
        why = "pip can't find a group's wheel, and fails. " * install.broken
        return f"{why}Add to its arguments:\n    {text if install.path.endswith('.py') else word}"
    if install.path.endswith(".py"):
        return f"Add after it:\n    session.install({text})"
    if install.tool == "uvx" or install.text.startswith("uv run"):
        return f"Add before the program's name:\n    --with {word}"
    way = f"{install.tool} run " if install.tool in ("poetry", "pipenv") else ""
    way += "uv " * install.text.startswith(("uv ", "pdm "))  # their environments have no pip
    return f"Add after it:\n    {way}pip install {word}"

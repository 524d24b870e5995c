"""Reads the GitHub workflows: their jobs, and how each job calls pytest."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..policy.files import InputError, need, read_text

EXPRESSION = re.compile(r"\$\{\{\s*(.*?)\s*\}\}")
VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
NOT_A_RUN = frozenset({"--collect-only", "--co", "--version", "--help", "--markers", "--fixtures"})
NOT_A_CALLER = frozenset({"echo", "printf", "install", "add", "which", "grep"})


class Call(NamedTuple):
    """One pytest command."""

    suite: str | None
    expression: str | None  # of -m
    words: tuple[str, ...]


class Job(NamedTuple):
    name: str
    line: int
    needs: tuple[str, ...]
    condition: str
    has_environment: bool
    calls: tuple[Call, ...]


def workflow_files(root: Path) -> list[Path]:
    return sorted(p for p in root.glob(".github/workflows/*") if p.suffix in (".yml", ".yaml"))


def read_jobs(path: Path, option_prefix: str = "") -> dict[str, Job]:
    yaml = need("yaml", "PyYAML", "Checking the workflows")
    text = read_text(path)
    try:
        workflow = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (yaml.YAMLError, RecursionError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        raise InputError(
            path, f"not valid YAML: {getattr(error, 'problem', error)}", line
        ) from None
    jobs = {}
    start = max(text.find("\njobs:"), 0)
    for name, job in _table(_table(workflow).get("jobs")).items():
        job = _table(job)
        header = re.compile(rf"^ +[\"']?{re.escape(str(name))}[\"']?:", re.M).search(text, start)
        needs = job.get("needs") or []
        jobs[str(name)] = Job(
            name=str(name),
            line=text.count("\n", 0, header.start()) + 1 if header else 1,
            needs=tuple(map(str, needs if isinstance(needs, list) else [needs])),
            condition=str(job.get("if", "")),
            has_environment=bool(job.get("environment")),
            calls=tuple(dict.fromkeys(_calls(workflow, job, f"--{option_prefix}"))),
        )
    return jobs


def _table(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _rows(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _never(part: dict[str, Any]) -> bool:
    return EXPRESSION.sub(r"\1", str(part.get("if"))).strip().lower() == "false"


def _calls(workflow: dict[str, Any], job: dict[str, Any], dashes: str) -> Iterator[Call]:
    for step in map(_table, [] if _never(job) else _rows(job.get("steps"))):
        script = str(step.get("run", ""))
        if _never(step) or not re.search(r"py\.?test", script):
            continue
        env = _table(workflow.get("env")) | _table(job.get("env")) | _table(step.get("env"))
        for row in _matrix(_table(_table(job.get("strategy")).get("matrix"))):
            known = {f"matrix.{key}": str(value) for key, value in row.items()}
            known |= {f"env.{key}": _expand(str(value), known) for key, value in env.items()}
            for words in _commands(_expand(script, known)):
                if call := _call(words, dashes):
                    yield call


def _matrix(matrix: dict[str, Any]) -> list[dict[str, Any]]:
    axes = {k: v for k, v in matrix.items() if _rows(v) and k not in ("include", "exclude")}
    combinations = itertools.islice(itertools.product(*axes.values()), 256)  # GitHub's limit
    rows = [dict(zip(axes, values, strict=True)) for values in combinations]
    for gone in map(_table, _rows(matrix.get("exclude"))):
        rows = [row for row in rows if any(row.get(key) != gone[key] for key in gone)]
    return rows + [_table(row) for row in _rows(matrix.get("include"))]


def _expand(text: str, known: dict[str, str]) -> str:
    """Fill in what is known. What is not stays as a word that holds a `$`."""
    text = EXPRESSION.sub(lambda match: known.get(match[1], "$?"), text)
    return VARIABLE.sub(lambda match: known.get(f"env.{match[1] or match[2]}", "$?"), text)


def _commands(script: str) -> Iterator[list[str]]:
    for line in script.replace("\\\n", " ").split("\n"):
        lexer = shlex.shlex(line, posix=True, punctuation_chars=";&|")
        lexer.whitespace_split = True
        try:
            groups = itertools.groupby(list(lexer), lambda word: word[:1] in (";", "&", "|"))
        except ValueError:
            continue  # a quotation that runs over several lines
        yield from (list(words) for separator, words in groups if not separator)


def _call(words: list[str], dashes: str) -> Call | None:
    for index, word in enumerate(words):
        if word in NOT_A_CALLER:
            return None
        if word.rpartition("/")[2] in ("pytest", "py.test") and words[index - 1] != "--with":
            rest = words[index + 1 :]
            if NOT_A_RUN.union(f"{dashes}check-{x}" for x in ("policy", "coverage")) & set(rest):
                return None
            return Call(_value(rest, f"{dashes}suite"), _value(rest, "-m"), tuple(rest))
    return None


def _value(words: list[str], option: str) -> str | None:
    """The last value given for an option, which is the one that pytest uses."""
    found = None
    for word, following in zip(words, [*words[1:], None], strict=False):
        if word == option:
            found = following
        elif word.startswith(option if option == "-m" else f"{option}="):
            found = word[len(option) :].removeprefix("=")
    return found

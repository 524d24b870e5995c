"""Checks that each written file is well-formed, and reports every check's outcome."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import yaml

from pytest_teststrata.ci import load_gitlab_yaml
from pytest_teststrata.policy.files import InputError, read_source, read_text

from . import consistency, template
from .answers import Answers, load_yaml
from .consistency import Fault
from .project.yaml_keys import repeated_keys

# A backslash before it escapes a user's text in Markdown; a dollar makes it GitHub's.
JINJA = re.compile(r"(?<![\\$])\{(\{|%|#)")
JINJA_IN_HTTP_FILES = re.compile(r"\{(\{ |%|#)")  # which write their own variables as {{name}}
KINDS = {".py": "Python", ".toml": "TOML", ".yml": "YAML", ".yaml": "YAML", ".json": "JSON"}
NO_TEST = "no test was found, so the policy holds nothing yet"
# That would run the repository's code, in an environment that Copier does not have.
NOT_COLLECTED = "the tests were not collected: `pytest --collect-only` shows whether they can be"
NO_TOML = "Copier runs on Python 3.10, which has no TOML parser"


class Result:
    def __init__(self) -> None:
        self.checked: list[str] = []
        self.unchecked: list[str] = []
        self.faults: list[Fault] = []
        self.doubt = ""  # why it is not called valid, though it has no fault

    def show(self) -> None:
        for text in self.checked:
            print(f"  checked: {text}")
        for text in self.unchecked:
            print(f"  NOT checked: {text}")
        for path, line, cause in self.faults:
            print(f"  FAULT {path}:{line}: {cause}")
        if self.faults:
            print(f"The project has {len(self.faults)} fault(s).")
        elif self.doubt or self.unchecked:
            doubt = self.doubt or "not everything was checked"
            print(f"The files that were checked have no fault, but {doubt}.")
        else:
            print("The project is valid.")


def project_files(answers: Answers) -> list[str]:
    """In an adopted repository only the template's files; else all but tools' own folders."""
    if answers.adopted:
        found = [
            answers.path,
            *Path(".github/workflows").glob("teststrata*"),
            *Path(".gitlab").glob("teststrata*"),
            Path(answers.tests_dir, "policy.toml"),
        ]
        return sorted(p.as_posix() for p in found if p.is_file())
    files = []
    for folder, folders, names in os.walk("."):
        wanted = [n for n in folders if n[0] != "." or n in (".github", ".gitlab", ".githooks")]
        folders[:] = [
            n for n in wanted if n not in ("__pycache__", "node_modules", "site-packages")
        ]
        files += [Path(folder, name).as_posix() for name in names]
    return sorted(files)


def check(answers: Answers, files: list[str], fresh: bool) -> Result:
    """`fresh` says that the files are as the template wrote them, with no edit of the user's."""
    result, counts = Result(), Counter[str]()
    has_toml = template.parse_toml("") is not None
    for path in files:
        kind = KINDS.get(Path(path).suffix)
        if not (kind or fresh):
            continue
        try:
            text = (read_source if kind == "Python" else read_text)(Path(path))
        except InputError as error:
            result.faults += [Fault(path, error.line, error.cause)] if kind else []
            continue
        if kind and (has_toml or kind != "TOML"):
            counts[kind] += 1
            result.faults += _syntax(path, kind, text)
        if fresh and path != answers.path.as_posix():
            result.faults += _leftovers(path, text)
    if python := counts.pop("Python", 0):
        result.checked.append(f"{python} Python files compile")
    result.checked.append(f"{', '.join(f'{n} {k}' for k, n in sorted(counts.items()))} files parse")
    result.checked += ["no Jinja is left over"] if fresh else []
    if not has_toml:
        result.unchecked += [f"TOML syntax, and whatever reads the policy: {NO_TOML}"]
    else:
        for subject, faults in consistency.check(answers, fresh):
            result.checked.append(subject)
            result.faults += [
                fault for fault in faults if fault[:2] not in {f[:2] for f in result.faults}
            ]
    result.doubt = _doubt(answers, files)
    return result


def _doubt(answers: Answers, files: list[str]) -> str:
    if not answers.adopted:
        return (
            "" if any(re.search(r"(^|/)test_[^/]*\.py$|_test\.py$", f) for f in files) else NO_TEST
        )
    from .onboarding.survey import Survey, SurveyError

    try:
        return NOT_COLLECTED if Survey(answers.tests_dir).has_tests else NO_TEST
    except SurveyError as error:
        return f"the tests could not be looked for: {str(error).removesuffix('.')}"


def _syntax(path: str, kind: str, text: str) -> Iterator[Fault]:
    try:
        if kind == "Python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                compile(text, path, "exec", dont_inherit=True)
        elif kind == "YAML" and path.startswith(".gitlab"):  # with `!reference`, or a header
            load_gitlab_yaml(Path(path))
        elif kind == "YAML":
            load_yaml(text)
        else:
            (json.loads if kind == "JSON" else template.parse_toml)(text)
        for key, line in repeated_keys(text) if kind == "YAML" else ():
            yield Fault(path, line, f"the key {key} stands here twice")
    except InputError as error:
        yield Fault(path, error.line, error.cause)
    except (SyntaxError, ValueError, RecursionError, yaml.YAMLError) as error:
        cause = " ".join(str(error).split())
        lines = re.findall(r"line (\d+)", cause) or ["1"]
        yield Fault(path, int(lines[-1]), f"not valid {kind}: {cause}")


def _leftovers(path: str, text: str) -> Iterator[Fault]:
    if JINJA.search(path) or path.endswith(".jinja"):
        yield Fault(path, 1, "Jinja is left over in the file's name")
    pattern = JINJA_IN_HTTP_FILES if path.endswith(".http") else JINJA
    for number, line in enumerate(text.split("\n"), 1) if pattern.search(text) else ():
        the_users = path == "pyproject.toml" and line.startswith("description = ")
        if pattern.search(line) and not the_users:
            yield Fault(path, number, f"Jinja is left over: {line.strip()}")

"""What to add to the settings of the tools that our own files can't satisfy."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from pytest_teststrata.policy.files import within

from ..answers import load_yaml
from . import config
from .survey import Survey

PRE_COMMIT = ".pre-commit-config.yaml"
# These judge or rewrite Python files, and heed none of the comments that head ours.
DEAF_HOOKS = frozenset(
    "absolufy-imports add-trailing-comma autoflake autopep8 bandit docformatter "
    "double-quote-string-fixer fix-encoding-pragma insert-license name-tests-test "
    "pycln pycodestyle pydocstyle pyflakes python-check-blanket-type-ignore pyupgrade refurb "
    "reorder-python-imports unimport vulture yapf yesqa".split()
)
# Where each build backend lists what its sdist holds.
SDIST_LISTS = (
    "tool.flit.sdist.include",
    "tool.hatch.build.targets.sdist.include",
    "tool.pdm.build.source-includes",
    "tool.uv.build-backend.source-include",
)


def for_vendored(survey: Survey, loaders: list[Path]) -> Iterator[str]:
    harness, loader = f"{survey.tests_dir}/_harness", ",".join(p.as_posix() for p in loaders)
    if file := _where(survey, r"disable[-_]noqa(?! *= *(?i:false|0))"):
        ini = file if file in ("setup.cfg", "tox.ini") else ".flake8"
        why, paths = "flake8 is set to heed no `noqa`", f"{harness}/*,{loader}"
        yield _extend_ini(why, ini, "flake8", "extend-exclude", paths)
    if file := _where(survey, r"(?m)^\[pycodestyle\]"):
        why, paths = "pycodestyle heeds no comment for a whole file", f"_harness,{loader}"
        yield _extend_ini(why, file, "pycodestyle", "exclude", paths)
    if _where(survey, r"enableTypeIgnoreComments\W+false|basedpyright"):
        yield _for_pyright(survey, harness)
    if file := _where(survey, r"include_namespace_packages *= *(?i:true|1|yes|on)"):
        why, pattern = "coverage searches every folder for unused files", f"{harness}/*"
        if file.endswith(".toml"):
            yield _extend(why, "tool.coverage.report.omit", [pattern], file)
        else:
            section = "report" if file == ".coveragerc" else "coverage:report"
            yield _extend_ini(why, file, section, "omit", pattern)
    twice = _with_a_namesake(survey, loaders) if _where(survey, r"\bmypy\b") else []
    if twice:
        why, pattern = (
            "mypy may find two modules named conftest",
            "|".join(f"^{path}$" for path in twice),
        )
        if file := _where(survey, r"(?m)^\[mypy\]"):
            yield _extend_ini(why, file, "mypy", "exclude", pattern, joint="|")
        else:
            yield _extend(why, "tool.mypy.exclude", [pattern])
    if _where(survey, r"\bpylint\b") and (name := _shared_name(survey, harness)):
        why = f"pylint may take the harness's `{name}` for yours"
        yield _add(why, "pylint's arguments", f"--ignore-paths=^{harness}/")
    if _where(survey, r"\binterrogate\b"):  # it finds its files itself, even under pre-commit
        yield _extend("interrogate counts docstrings", "tool.interrogate.exclude", [harness])
    created = [path.as_posix() for path in loaders if path.as_posix() not in survey.files]
    yield from _pre_commit(harness, created, twice)
    yield from _shipped_tests(survey)


def _for_pyright(survey: Survey, harness: str) -> str:
    why, file = "pyright is set to heed no `type: ignore`", "pyrightconfig.json"
    if not Path(file).exists():
        table = "basedpyright" if "[tool.basedpyright" in survey.settings else "pyright"
        return _extend(why, f"tool.{table}.ignore", [harness])
    listed = re.search(r'"ignore"\s*:\s*\[([^\]]*)', config.read(file))  # it may have comments
    paths = [*re.findall(r'"[^"]*"', listed[1] if listed else ""), json.dumps(harness)]
    return _add(why, file, f'"ignore": [{", ".join(paths)}],', replaces=bool(listed))


def for_sdist_checks(survey: Survey, added: list[str]) -> Iterator[str]:
    """`added` are the new files. Those among the tests go wherever the other tests go."""
    strays = [p for p in added if not within(p, [survey.tests_dir, ".github", ".gitlab"])]
    if _where(survey, "check[-_]sdist"):
        why = "check-sdist wants each file in the sdist, or listed"
        yield _extend(why, "tool.check-sdist.git-only", [*strays, ".gitattributes"])
    if _where(survey, "check[-_]manifest"):
        why = "check-manifest wants each file in the sdist, or listed"
        yield _add(why, "MANIFEST.in", f"exclude {' '.join(strays)}")
        if not Path(survey.tests_dir, "_harness").exists():
            yield from _shipped_tests(survey)
    for path in filter(_lists_the_sdist, survey.test_files):
        yield (
            f"{path} seems to list the files of your sdist. If that holds {survey.tests_dir}, "
            "it must now also expect policy.toml, baseline.txt, .gitattributes and any _harness."
        )


def _lists_the_sdist(test_file: str) -> bool:
    """Of the repository itself, which such a test finds by its own place."""
    signs = (r"--sdist|build_sdist\(|\bsetup\.py\W+sdist", r"\.get(names|members)\(", "__file__")
    text = config.read(test_file)
    return "sdist" in text and all(re.search(sign, text) for sign in signs)


def _shipped_tests(survey: Survey) -> Iterator[str]:
    """An sdist with only the tests' Python files would load a harness that lacks its policy."""
    tests, why = survey.tests_dir, "The sdist holds your tests, but not all that they now need"
    rows = [line.split() for line in config.read("MANIFEST.in").split("\n")]
    rows = [row for row in rows if row[1:] and re.fullmatch("graft|(recursive-)?include", row[0])]
    whole = [row[1].rstrip("/") for row in rows if row[0] == "graft" or "*" in row[2:]]
    named = any(within(word, [tests]) for row in rows for word in row[1:])
    vendored = Path(tests, "_harness").exists()
    if named and not within(tests, whole):
        lines = [f"include {tests}/policy.toml {tests}/baseline.txt"]
        lines += [f"recursive-include {tests}/_harness *.py *.pyi *.toml CHECKSUMS"] * vendored
        yield _add(why, "MANIFEST.in", *lines)
    for key in SDIST_LISTS if vendored else ():
        ours = [p for p in _values(key) if within(str(p).lstrip("/"), [tests])]
        if ours and all(str(pattern).endswith(".py") for pattern in ours):
            folder = f"{tests}/_harness{'/**' if '.uv.' in key else ''}"
            yield _extend(why, key, [f"{tests}/policy.toml", f"{tests}/*.txt", folder])


def _pre_commit(harness: str, created: list[str], namesakes: list[str]) -> Iterator[str]:
    try:
        settings = load_yaml(config.read(PRE_COMMIT))
        hooks = [hook for repo in settings["repos"] for hook in repo["hooks"]]
        deaf = {hook["id"] for hook in hooks} & DEAF_HOOKS
        ours = {f"^{harness}/": f"{harness}/entry.py"} | {f"^{path}$": path for path in created}
        wanted = ours if deaf else {}
        if namesakes and "mypy" in str(hooks):  # named files pass by mypy's own `exclude`
            deaf.add("mypy")
            wanted |= {f"^{path}$": path for path in namesakes}
        theirs = settings.get("exclude", "").strip()
        more = [p for p, path in wanted.items() if not (theirs and re.search(theirs, path))]
    except (yaml.YAMLError, re.error, LookupError, TypeError, AttributeError):
        return  # there is none, or pre-commit can't read it either
    if more:
        why = f"pre-commit would run {', '.join(sorted(deaf))} on our files"
        line = f"exclude: {json.dumps('|'.join([theirs, *more])) if theirs else '|'.join(more)}"
        yield _add(why, f"the top level of {PRE_COMMIT}", line, replaces=bool(theirs))


def _with_a_namesake(survey: Survey, loaders: list[Path]) -> list[str]:
    """The new ones whose module has the name of another."""
    theirs = {Path(path) for path in survey.files if Path(path).name == "conftest.py"}
    files = {*loaders, *theirs}
    loose = [file for file in files if not file.with_name("__init__.py").exists()]
    return [p.as_posix() for p in loaders if p in loose and p not in theirs and len(loose) > 1]


def _shared_name(survey: Survey, harness: str) -> str:
    """Having no __init__.py, the harness's folder is to pylint a root of imports."""
    ours = {path.stem for path in Path(harness).iterdir() if path.suffix in ("", ".py")}
    loose = [path for path in survey.files if re.fullmatch(r"(src/)?\w+\.py", path)]
    return min(ours & {Path(path).stem for path in survey.packages() + loose}, default="")


def _where(survey: Survey, pattern: str) -> str:
    """The first file of settings that matches."""
    return next((p for p, text in survey.settings_by_file.items() if re.search(pattern, text)), "")


def _values(key: str, file: str = "pyproject.toml") -> list[Any]:
    value: Any = config.read_toml(file)
    for name in key.split("."):
        value = value.get(name, []) if isinstance(value, dict) else []
    return value if isinstance(value, list) else [value]


def _extend(why: str, key: str, more: list[str], file: str = "pyproject.toml") -> str:
    table, _, name = key.rpartition(".")
    theirs = _values(key, file)
    line = f"{name} = {json.dumps([*theirs, *more], ensure_ascii=False)}"
    return _add(why, f"[{table}] in {file}", line, replaces=bool(theirs))


def _extend_ini(why: str, file: str, section: str, key: str, more: str, joint: str = ",") -> str:
    """A key may stand only once, so the line holds what it has now."""
    parser = config.read_ini(file)
    theirs = next(
        filter(None, (parser.get(section, k, fallback="") for k in {key, key.replace("-", "_")})),
        "",
    )
    lines = [line.strip(" ,") for line in theirs.split("\n") if line.strip()]
    if joint == "|" and lines[1:]:  # one verbose expression, in which comments end with the line
        rows = [f"{key} = {lines[0]}", *(f"  {line}" for line in [*lines[1:], f"|{more}"])]
    else:
        rows = [f"{key} = {joint.join([*lines, more])}"]
    return _add(why, f"[{section}] in {file}", *rows, replaces=bool(theirs))


def _add(why: str, place: str, *lines: str, replaces: bool = False) -> str:
    what = f"Replace the setting in {place}" if replaces else f"Add to {place}"
    return "\n    ".join([f"{why}. {what}:", *lines])

"""A repository's own tools, at their strictest, report nothing new after onboarding."""

import re
import sys
from pathlib import Path

import pytest

from hooks.adopt import conftest, exemptions
from hooks.adopt.survey import Survey
from tests.support.shell import append, commit, git, run, write

HEAD = '# Copyright (c) 2026 The lib project\n"""Text."""\n\nfrom __future__ import annotations\n'
FUNCTION = '\n\ndef test_it() -> None:\n    """Text."""\n    assert len(__name__) > 1\n'
STRICT = {
    "pyproject.toml": """
        [project]
        name = "lib"
        version = "1"
        requires-python = ">=3.8"

        [tool.black]
        line-length = 60
        preview = true

        [tool.isort]
        force_single_line = true
        add_imports = ["from __future__ import annotations"]

        [tool.ruff]
        line-length = 60
        lint.preview = true
        lint.select = ["ALL"]
        lint.ignore = ["assert", "rule-codes-in-selectors"]
        format.quote-style = "single"

        [tool.mypy]
        strict = true
        disallow_any_explicit = true
        disallow_any_expr = true
        warn_unreachable = true
        enable_error_code = ["ignore-without-code", "explicit-override", "redundant-expr"]

        [tool.pyright]
        strict = ["tests"]
        reportUnnecessaryTypeIgnoreComment = "error"
        reportUnusedCallResult = "error"
        reportImplicitOverride = "error"

        [tool.pylint.main]
        enable = ["all"]
        enable-all-extensions = true
        fail-on = ["useless-suppression", "file-ignored"]
        max-line-length = 60
        check-quote-consistency = true

        [tool.ty.rules]
        all = "error"

        [tool.coverage.run]
        source = ["."]
        branch = true
        relative_files = true
        patch = ["subprocess"]

        [tool.coverage.report]
        exclude_lines = ["never"]
        fail_under = 100
        """,
    ".flake8": "[flake8]\nmax-line-length = 60\ninline-quotes = single\n",
    ".gitignore": ".coverage*\n__pycache__\n",
    "tests/__init__.py": HEAD,
    "tests/test_lib.py": HEAD + FUNCTION,
}
# Each is given the files by name, as pre-commit does. Those that can also look for them do so.
TOOLS = {
    "black": ["black --check {}"],
    "flake8": ["flake8 {}"],
    "isort": ["isort --check {}"],
    "pylint": ["pylint --persistent=n {}"],
    "ruff": ["ruff check", "ruff check {}", "ruff check --config pyproject.toml {}"],
    "ruff-format": ["ruff format --check", "ruff format --check --config pyproject.toml {}"],
    "mypy": ["mypy .", "mypy {}"],
    "pyright": ["pyright {}"],
    "ty": ["ty check --error-on-warning", "ty check --error-on-warning {}"],
    "codespell": ["codespell {}", "codespell .github/workflows/teststrata-update.yml tests"],
    "typos": ["typos {}", "typos . .github"],
}
OFFLINE = {"PYRIGHT_PYTHON_IGNORE_WARNINGS": 1}  # else it asks for its newest version


def check(repository, command, code=0):
    files = git(repository, "ls-files", "--cached", "--others", "*.py", "*.pyi").split()
    if "created" in repository.name:  # its harness is the same as that of the other
        files = [file for file in files if "/_harness/" not in file]
    return run(*command.format(" ".join(files)).split(), cwd=repository, code=code, **OFFLINE).out


@pytest.fixture(scope="module", params=["appended", "created"])
def strict(request, template, tmp_path_factory):
    own = {"tests/conftest.py": HEAD + FUNCTION} if request.param == "appended" else {}
    repository = commit(write(tmp_path_factory.mktemp(request.param), STRICT | own))
    assert "Note:" not in template.copy(repository).out
    return commit(repository)


@pytest.mark.slow
def test_no_linter_or_type_checker_sees_it(strict):
    for tool, commands in TOOLS.items():
        for command in commands:
            assert "_harness" not in check(strict, command), tool
    assert not (strict / "tests/_harness/.ruff_cache").exists()
    check(strict, "zizmor --offline --persona auditor .github/workflows/teststrata-update.yml")


@pytest.mark.slow
@pytest.mark.parametrize("strict", ["appended"], indirect=True)
def test_they_still_see_the_rest_of_the_conftest(strict):
    append(strict / "tests/conftest.py", "import sys,os\nx  =  undefined  # teh end\n")
    try:
        for tool, (command, *_) in TOOLS.items():
            assert "conftest.py" in check(
                strict, command.replace("{}", "tests/conftest.py"), None
            ), tool
    finally:
        git(strict, "restore", ".")


@pytest.mark.slow
def test_coverage_does_not_count_it(strict):
    """A child process reports every file that it did not run, and knows nothing of the harness."""
    child = "import os, sys\ndef test_it(): assert not os.system(f'{sys.executable} -c pass')"
    write(strict, {"tests/test_child.py": child})
    try:
        check(strict, "coverage run -m pytest tests/test_child.py tests/test_lib.py")
        check(strict, "coverage combine")
        out = check(strict, "coverage report", None)
    finally:
        write(strict, {"tests/test_child.py": None})

    assert re.search(r"test_child.py .* 100%", out)
    assert "_harness" not in out


@pytest.mark.slow
def test_github_folds_it(strict):
    files = git(strict, "ls-files", "tests").split()

    said = git(strict, "check-attr", "linguist-generated", *files).splitlines()

    assert [line.endswith(": set") for line in said] == ["_harness/" in file for file in files]


ENDINGS = {
    "empty": "",
    "comment": "# Text.\n",
    "docstring": '"""Text."""\n',
    "import": "import os\n",
    "assignment": "X = 1\n",
    "function": "def f():\n    pass\n",
    "class": "class A:\n    x = 1\n",
    "nested": "if __name__:\n\n    def f():\n        pass\n",
    "inner-import": "if __name__:\n    import os\n",
    "remark": "def f():\n    pass\n\n\n# Text.\n",
}


@pytest.mark.parametrize(
    "settings",
    ["", "[tool.isort]\nlines_after_imports = 2\n[tool.ruff.lint.isort]\nlines-after-imports = 2"],
    ids=["usual", "two-after-imports"],
)
def test_the_lines_fit_whatever_they_follow_and_can_be_taken_out(tmp_path, monkeypatch, settings):
    for name, before in ENDINGS.items():
        files = {"pyproject.toml": settings, "tests/conftest.py": before.encode()}
        monkeypatch.chdir(write(tmp_path / "one", files | {"tests/test_a.py": ""}))
        after, _ = conftest.loader(Survey("tests"), Path("tests/conftest.py"))
        write(tmp_path / "all", {"pyproject.toml": settings, f"{name}/conftest.py": after})
        assert conftest.without_loader(after, "_harness/entry.py") == before.encode()
        assert conftest.without_loader(after, "../tests/_harness/entry.py") == after

    commands = ["isort --check .", "ruff check --select=I,E,W --preview", "ruff format --diff"]
    # black wants one line after imports, so a repository that wants two does not use it.
    for command in [
        *commands,
        "flake8 --select=E,W",
        *([] if settings else ["black --diff --check ."]),
    ]:
        run(*command.split(), cwd=tmp_path / "all")


def add_as_advised(repository, out):
    advice = re.findall(r"(?:Add to|Replace the setting in) (.*):\n((?:    .*\n)+)", out)
    for place, lines in advice:
        table, _, name = place.rpartition(" in ")
        file, lines = repository / name.split()[-1], re.sub("(?m)^    ", "", lines)
        text = re.sub(rf"(?m)^{lines.split()[0]} [=\[].*\n", "", file.read_text())
        file.write_text(text.replace(f"{table}\n", f"{table}\n{lines}") if table else text + lines)
    return len(advice)


@pytest.mark.slow
def test_the_printed_lines_satisfy_the_tools_that_we_cannot(template, tmp_path):
    files = {
        "pyproject.toml": """
            [project]
            name = "lib"
            version = "1"
            [build-system]
            requires = ["setuptools"]
            build-backend = "setuptools.build_meta"
            [tool.check-sdist]
            git-only = [".flake8", ".gitignore"]
            [tool.check-manifest]
            [tool.pyright]
            typeCheckingMode = "strict"
            enableTypeIgnoreComments = false
            reportImplicitOverride = true
            [tool.mypy]
            files = ["tests"]
            """,
        "MANIFEST.in": "recursive-include tests *.py\nexclude .flake8\n",
        ".flake8": "[flake8]\ndisable-noqa = true\nextend-exclude = build\n",
        ".gitignore": "*.egg-info\n",
        "lib/__init__.py": "",
        "tests/unit/conftest.py": "",
        "tests/unit/test_a.py": "",
    }
    repository = commit(write(tmp_path / "repo", files))
    commands = ["flake8", "pyright", "mypy", "check-manifest --no-build-isolation"]
    commands += ["check-sdist --no-isolation --installer=pip"]

    out = template.copy(repository).out

    commit(repository)
    for command in commands:
        sample = ["tests/_harness/entry.py"] * (command in ("flake8", "pyright"))
        assert run(*command.split(), *sample, cwd=repository, code=None, **OFFLINE).code, command
    assert add_as_advised(repository, out) == 6
    for command in commands:
        check(commit(repository), command)


@pytest.mark.parametrize(("folder", "own"), [("Path(__file__).parents[1]", True), ("tmp", False)])
def test_a_test_that_lists_the_projects_own_sdist_is_named(tmp_path, monkeypatch, folder, own):
    test = f"def test_it():\n    assert build('--sdist', {folder}).getnames() == ['a.py']\n"
    monkeypatch.chdir(write(tmp_path, {"tests/test_shipped.py": test}))

    said = "".join(exemptions.for_sdist_checks(Survey("tests"), []))

    assert ("tests/test_shipped.py seems to list" in said) == own


def test_advice_for_pre_commit_pylint_and_coverage(template, tmp_path):
    files = {
        ".pre-commit-config.yaml": """
            exclude: ^docs/
            repos:
              - hooks: [{id: pyupgrade}, {id: pylint}, {id: mypy}, {id: double-quote-string-fixer}]
            """,
        ".coveragerc": "[report]\ninclude_namespace_packages = true\nomit =\n  a.py\n  b.py",
        "services/__init__.py": "",
        "mypy.ini": "[mypy]\nexclude = ^docs/\n",
        "tests/unit/conftest.py": "",
        "tests/test_a.py": "def test_it(): assert __name__",
    }
    repository = write(tmp_path / "repo", files)

    out = template.copy(repository).out

    assert '\n    exclude: "^docs/|^tests/_harness/|^tests/conftest.py$"\n' in out
    assert "\n    exclude = ^docs/|^tests/conftest.py$\n" in out
    assert "\n    --ignore-paths=^tests/_harness/\n" in out
    assert "\n    omit = a.py,b.py,tests/_harness/*\n" in out
    assert '"' not in (repository / "tests/conftest.py").read_text().splitlines()[-1]
    assert "= teststrata =" in run(sys.executable, "-m", "pytest", cwd=repository).out


def test_the_advice_for_pre_commit_covers_a_created_conftest(template, tmp_path):
    files = {
        ".pre-commit-config.yaml": "repos: [{hooks: [{id: reorder-python-imports}]}]",
        "tests/test_a.py": "def test_it(): assert __name__",
    }

    out = template.copy(write(tmp_path / "repo", files)).out

    assert "\n    exclude: ^tests/_harness/|^tests/conftest.py$\n" in out
    assert not (tmp_path / "repo/conftest.py").exists()

"""Where the harness is declared. In a sample, `+` starts a new line, and `-` one that goes."""

import json
import re
import shutil
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from hooks import declare, template, wheel
from tests.support.shell import run

GIT = "pytest-teststrata @ git+https://git.example.invalid/t.git@v1.0#subdirectory=harness"
BUNDLED = "pytest-teststrata==1.0+bundled"
INDEX = "acme-strata==1.0"
WHEEL = wheel.path_for(BUNDLED)
URL = "https://git.example.invalid/t.git"
IN_INI = GIT.replace("#", "\\#")
OLD_PYTHON = " ; python_version >= '3.7'"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "repository").mkdir()
    monkeypatch.chdir(tmp_path / "repository")


def side(sample, sign):
    """The file before (`-`) or after (`+`) the edit."""
    marks = {"+": r"^\+", "-": r"^-(?!-|r )"}
    kept, text = marks.pop(sign), dedent(sample).lstrip("\n")
    return re.sub(f"(?m){marks.popitem()[1]}.*\n|{kept}", "", text)


def save(files):
    for path, content in files.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(files)


def saved(files):
    return {path: Path(path).read_bytes().decode() for path in files}


def add(pin, files):
    plan = declare.add(pin, files)
    plan.apply()
    return plan


def move(old, new, files):
    plan = declare.move(old, new, files)
    plan.apply()
    return plan


def places(plan):
    return sorted(f"{place.path}:{place.line}" for place in plan.manual_edits)


def case(name, pin, files, named=()):
    files = {"pyproject.toml": files} if isinstance(files, str) else files
    return pytest.param(pin, files, list(named), id=name)


SAMPLES = [
    case(
        "sorted group",
        GIT,
        f"""
        [dependency-groups]
        dev = [{{ include-group = "Test" }}, "pytest-xdist"]
        test = [
          "coverage",  # measures
          "attrs",
          "pytest>=8",
          # why
          "pytest-cov",  # too
        +  "{GIT}",
          "pytest-timeout",
        ]
        typing = ["mypy", "pytest"]
        docs = ["sphinx"]
        """,
    ),
    case(
        "one line, single quotes",
        INDEX,
        f"""
        [dependency-groups]
        -a = ['ruff', 'pytest-cov', 'black']
        +a = ['ruff', 'pytest-cov', '{INDEX}', 'black']
        -b = ['pytest-xdist', 'ruff']
        +b = ['{INDEX}', 'pytest-xdist', 'ruff']
        c = [
        -    'pytest' # last
        +    'pytest', # last
        +    '{INDEX}'
        ]
        """,
    ),
    case(
        "uv's source for the wheel",
        BUNDLED,
        f"""
        [tool.uv]
        -dev-dependencies = ["pytest"]
        +dev-dependencies = ["pytest", "{BUNDLED}"]
        +
        +[tool.uv.sources]
        +pytest-teststrata = {{ path = "{WHEEL}" }}

        # Style
        [tool.ruff]
        """,
    ),
    case(
        "dotted keys",
        BUNDLED,
        f"""
        [dependency-groups]
        -dev = [ "pytest" ]
        +dev = [ "pytest", "{BUNDLED}" ]
        [tool.uv]
        sources.lib = {{ workspace = true }}
        +sources.pytest-teststrata = {{ path = "{WHEEL}" }}
        """,
    ),
    case(
        "workspace",
        BUNDLED,
        {
            "pyproject.toml": '[tool.uv.workspace]\nmembers = ["packages/*"]\n',
            "packages/templates/pyproject.toml": f"""
            [dependency-groups]
            -dev = ["pytest"]
            +dev = ["pytest", "{BUNDLED}"]
            +
            +[tool.uv.sources]
            +pytest-teststrata = {{ path = "../../{WHEEL}" }}
            """,
            "examples/a/pyproject.toml": '[dependency-groups]\ndev = ["pytest"]\n',
            "tests/a/pyproject.toml": '[dependency-groups]\ndev = ["pytest"]\n',
            "docs/requirements.txt": "pytest\n",
        },
    ),
    case(
        "an extra, with uv",
        GIT,
        {
            "uv.lock": "",
            "pyproject.toml": f"""
            [project.optional-dependencies]
            test = ["pytest"]
            +
            +[dependency-groups]
            +dev = ["{GIT}"]
            """,
        },
        ["pyproject.toml:2"],
    ),
    case(
        "an extra, with pip",
        GIT,
        '[project]\ndependencies = []\n[project.optional-dependencies]\ntest = [\n"pytest"]\n',
        ["pyproject.toml:5"],
    ),
    case(
        "a group that names an extra",
        GIT,
        f"""
        [project]
        name = "My_Lib"
        optional-dependencies.test = ["pytest"]
        [dependency-groups]
        -ci = ["my-lib[test]"]
        +ci = ["my-lib[test]", "{GIT}"]
        """,
        ["pyproject.toml:3"],
    ),
    case(
        "old Python",
        GIT,
        f"""
        [project]
        requires-python = ">=3.6"
        [dependency-groups]
        -dev = ["pytest"]
        +dev = ["pytest", "{GIT}{OLD_PYTHON}"]
        """,
    ),
    case(
        "Poetry",
        GIT,
        f"""
        [tool.poetry.dependencies]
        python = "^3.10"
        [tool.poetry.group.test.dependencies]
        pytest = {{version = "^8"}}
        +pytest-teststrata = {{git = "{URL}", rev = "v1.0", subdirectory = "harness"}}
        ruff = "*"
        """,
    ),
    case(
        "old Poetry",
        INDEX,
        """
        [tool.poetry.dependencies]
        python = "~2.7 || ^3.5"
        [tool.poetry.dev-dependencies]
        pytest = "*"
        +acme-strata = { version = "==1.0", python = ">=3.7" }
        """,
    ),
    case(
        "Poetry's main group",
        BUNDLED,
        f"""
        [tool.poetry.dependencies]
        python = "^3.10"
        pytest = "*"
        +
        +[tool.poetry.group.dev.dependencies]
        +pytest-teststrata = {{ path = "{WHEEL}" }}

        [build-system]
        """,
        ["pyproject.toml:3"],
    ),
    case(
        "Poetry with a standard group",
        BUNDLED,
        f"""
        [tool.poetry]
        package-mode = false
        +
        +[tool.poetry.group.dev.dependencies]
        +pytest-teststrata = {{ path = "{WHEEL}" }}
        [dependency-groups]
        -dev = ["pytest (>=8)"]
        +dev = ["pytest (>=8)", "{BUNDLED}"]
        """,
    ),
    case(
        "PDM",
        BUNDLED,
        f"""
        [tool.pdm.dev-dependencies]
        test = [
            "pytest",
        +    "pytest-teststrata @ file:///${{PROJECT_ROOT}}/{WHEEL}",
        ]
        """,
    ),
    case(
        "PDM with another backend",
        BUNDLED,
        f"""
        [tool.pdm.dev-dependencies]
        -test = ["pytest"]
        +test = ["pytest", "{BUNDLED}"]
        +
        +[[tool.pdm.source]]
        +name = "teststrata"
        +type = "find_links"
        +url = ".teststrata"

        [build-system]
        build-backend = "hatchling.build"
        """,
    ),
    case(
        "Pipfile",
        GIT,
        {
            "Pipfile": f"""
            [dev-packages]
            pytest = "*"
            +pytest-teststrata = {{ git = "{URL}", ref = "v1.0", subdirectory = "harness" }}

            [scripts]
            pytest = "pytest"
            """
        },
    ),
    case(
        "Hatch",
        BUNDLED,
        f"""
        [tool.hatch.envs.default]
        -dependencies = ["pytest"]
        +dependencies = ["pytest", "pytest-teststrata @ {{root:uri}}/{WHEEL}"]
        [tool.hatch.envs.hatch-test]
        parallel = true
        +extra-dependencies = ["pytest-teststrata @ {{root:uri}}/{WHEEL}"]
        """,
    ),
    case(
        "requirements",
        BUNDLED,
        {
            "requirements/dev.txt": "-r test.txt\npytest-sugar\n",
            "requirements/test.txt": f"""
            # Tests
            pytest==8.0  # pinned
            +--find-links ../.teststrata
            +{BUNDLED}
            mock
            """,
            "requirements/constraints.txt": "pytest<9\n",
            "requirements/base.txt": "flask\n",
        },
    ),
    case(
        "compiled and hashed",
        BUNDLED,
        {
            "requirements/test.in": f"pytest\n+pytest-teststrata @ file:{WHEEL}\n",
            "requirements/test.txt": "#  uv pip compile requirements/test.in\npytest==8\n",
            "requirements/ci.in": f"pytest\n+--find-links file:.teststrata\n+{BUNDLED}\n",
            "requirements/ci.txt": "#  pip-compile --generate-hashes requirements/ci.in\n"
            "pytest==8 --hash=a:0\n",
            "requirements/hashed.txt": "pytest==8 \\\n  --hash=sha256:00\n",
            "requirements/extra.txt": "#  pip-compile --extra=test setup.py\npytest==8\n",
        },
        ["requirements/extra.txt:2", "requirements/hashed.txt:1"],
    ),
    case(
        "files that feed metadata",
        GIT,
        {
            "setup.py": 'setup(extras_require={"a": read("a.txt"), "b": ["pytest>=8"]})\n',
            "pyproject.toml": '[tool.setuptools.dynamic]\ndependencies.file = "requirements.txt"\n',
            "setup.cfg": "[options.extras_require]\nb =\n  pytest\nc = file: reqs/c.txt\n",
            "requirements.txt": "pytest\n",
            "requirements/a.txt": "-r inner.txt\n",
            "requirements/inner.txt": "pytest\n",
            "reqs/c.txt": "pytest\n",
            "tests/requirements.txt": f"-r ../requirements.txt\n+{GIT}\n",
        },
        "reqs/c.txt:1 requirements.txt:1 requirements/inner.txt:1 setup.cfg:3 setup.py:1".split(),
    ),
    case(
        "conda and pixi",
        GIT,
        {
            "environment.yml": "dependencies:\n  - python\n  - pytest >=8\n",
            "pixi.toml": '[feature.test.dependencies]\npytest = "*"\n',
        },
        ["environment.yml:3", "pixi.toml:2"],
    ),
    case(
        "tox's factors",
        GIT,
        {
            "tox.ini": f"""
            [tox]
            envlist = py{{27,312}}-pytest{{7,8}}
            [testenv]
            deps =
              pytest7: pytest<8
              pytest8: pytest>=8
            +  pytest7,pytest8: {IN_INI}{OLD_PYTHON}
              mock
            commands = pytest
            [testenv:lint]
            deps = ruff
            commands = ruff check
            [testenv:cov]
            deps = pytest-cov
            +  {IN_INI}{OLD_PYTHON}
            """
        },
    ),
    case(
        "tox, the wheel and an old Python",
        BUNDLED,
        {
            "tox.ini": f"""
            [tox]
            envlist = py36
            [testenv]
            deps = pytest
            +    pytest-teststrata @ file://{{toxinidir}}/{WHEEL}{OLD_PYTHON}
            """
        },
    ),
    case(
        "tox's extras",
        BUNDLED,
        {
            "setup.cfg": "[options.extras_require]\ntest = pytest\n",
            "tox.ini": f"""
            [testenv]
            +deps =
            +    {{toxinidir}}/{WHEEL}
            extras = test
            commands = make test

            [testenv:docs]
            deps = sphinx
            commands = make html
            """,
        },
        ["setup.cfg:2"],
    ),
    case(
        "tox through edited lists",
        GIT,
        {
            "pyproject.toml": f'[dependency-groups]\n-t = ["pytest"]\n+t = ["pytest", "{GIT}"]\n',
            "requirements-dev.txt": f"pytest\n+{GIT}\n",
            "tox.ini": f"""
            [base]
            deps =
                pytest
            +    {IN_INI}
            [testenv]
            commands = pytest
            dependency_groups = t
            [testenv:file]
            dependency_groups =
            deps = -r{{toxinidir}}/requirements-dev.txt
            [testenv:a]
            dependency_groups =
            deps = {{[base]deps}}
            [testenv:b]
            dependency_groups =
            deps = {{[base]deps}}
            [testenv:poetry]
            dependency_groups =
            commands_pre = poetry install
            """,
        },
    ),
    case(
        "tox's group can't find the wheel",
        BUNDLED,
        f"""
        [dependency-groups]
        -test = ["pytest"]
        +test = ["pytest", "{BUNDLED}"]
        [tool.uv.sources]
        +pytest-teststrata = {{ path = "{WHEEL}" }}
        [tool.tox.env_run_base]
        dependency_groups = ["test"]
        +deps = ["{{tox_root}}/{WHEEL}"]
        [tool.tox.env.other]
        commands = [["pytest"]]
        """,
    ),
    case(
        "tox.ini inside TOML",
        GIT,
        f'''
        [tool.tox]
        legacy_tox_ini = """
            [testenv]
            deps = pytest
        +        {GIT.replace("#", chr(92) * 2 + "#")}
            commands = pytest
        """
        ''',
    ),
    case(
        "tox's factors, and an environment that takes those deps",
        BUNDLED,
        {
            "tox.ini": f"""
            [testenv]
            deps =
                cov: pytest-cov
                !cov: pytest
            +    {{toxinidir}}/{WHEEL}
            [testenv:more]
            deps =
                {{[testenv]deps}}
                pytest-xdist
            """
        },
    ),
    case("unusual", GIT, 'dependency-groups = { dev = ["pytest"] }\n', ["pyproject.toml:1"]),
    case("not TOML", GIT, '<<<<<<< ours\ndev = ["pytest"]\n', ["pyproject.toml:2"]),
]


@pytest.mark.parametrize(("pin", "files", "named"), SAMPLES)
def test_it_is_declared_beside_pytest_and_only_once(pin, files, named):
    save({path: side(sample, "-") for path, sample in files.items()})

    plan = add(pin, files)

    assert saved(files) == {path: side(sample, "+") for path, sample in files.items()}
    assert places(plan) == named
    assert add(pin, files).edits == []


@pytest.mark.parametrize("new", [GIT, BUNDLED, INDEX], ids=["git", "wheel", "index"])
@pytest.mark.parametrize(("pin", "files", "named"), SAMPLES)
def test_a_move_ends_where_onboarding_would(pin, files, named, new):
    new = new.replace("1.0", "1.0.post1")
    before = {path: side(sample, "-") for path, sample in files.items()}
    add(new, save(before))
    fresh = saved(files)
    add(pin, save(before))

    plan = move(pin, new, files)

    def meaning(path, text):
        """A new name keeps the place of the old one, so order does not count."""
        parsed = path.endswith(".toml") and "<<<" not in text and template.parse_toml(text)
        return sorted(re.split(r"[\s,\[\]{}]+", str(parsed or text)))

    for path, text in saved(files).items():
        if path == "requirements/ci.in" and new.startswith(GIT[:25]):  # it can have no hash
            assert f"{path}:3" in places(plan)
            return
        if "{tox_root}" not in files[path]:  # its `deps` stay, though only the wheel needs them
            assert meaning(path, text) == meaning(path, fresh[path])
        assert not re.search(r"1\.0(?!\.post1)", text)
    assert len(set(places(plan))) <= len(named)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"\xef\xbb\xbfpytest\r\nruff\r\n", b"\xef\xbb\xbfpytest\r\n%s\r\nruff\r\n"),
        (b"# caf\xe9\r\npytest", b"# caf\xe9\r\npytest\r\n%s"),
        (b"a\r\nb\nc\npytest\n", b"a\r\nb\nc\npytest\n%s\n"),
    ],
    ids=["BOM and CRLF", "Latin-1, no last newline", "mixed"],
)
def test_every_other_byte_stays(before, after):
    plan = add(GIT, save({"requirements.txt": before}))

    assert Path("requirements.txt").read_bytes() == after % GIT.encode()
    line = after.split(b"%s")[0].count(b"\n") + 1
    assert plan.report() == [f"Edited requirements.txt:\n  {line}: + {GIT}"]


def test_the_wheel_stays_out_of_a_file_that_is_compiled_in_another_folder():
    compiled = "#  pip-compile --output-file=dev.txt dev.in\npytest==8\n"
    files = save({"requirements/dev.in": "pytest\n", "requirements/dev.txt": compiled})

    plan = add(BUNDLED, files)

    assert (plan.edits, places(plan)) == ([], ["requirements/dev.txt:2"])
    assert add(GIT, files).edits
    switch = move(GIT, BUNDLED, files)
    assert (switch.edits, places(switch)) == ([], ["requirements/dev.in:2"])


PDM_WITH_HATCHLING = '[build-system]\nbuild-backend = "hatchling.build"\n[tool.pdm]\n'
INLINE = {
    "uv": ("[tool.uv]\nsources = {{ {} }}", 'pytest-teststrata = {{ path = "{}" }}'),
    "Poetry": (
        "[tool.poetry]\npackage-mode = false\ngroup.dev = {{ dependencies = {{ {} }} }}",
        'pytest-teststrata = {{ path = "{}" }}',
    ),
    "PDM": (
        PDM_WITH_HATCHLING + "source = [{}]",
        '{{ name = "a", type = "find_links", url = ".teststrata" }}',
    ),
}


@pytest.mark.parametrize("tool", INLINE)
def test_an_entry_and_its_source_are_edited_together_or_named_together(tool):
    rest, source = INLINE[tool]
    text = '[dependency-groups]\ndev = ["pytest"{}]\n' + rest
    lock = {f"{tool.lower()}.lock": ""}

    plan = add(BUNDLED, save({"pyproject.toml": text.format("", "")} | lock))

    assert plan.edits == []
    assert [".teststrata" in place.add for place in plan.manual_edits] == [False, True]
    assert plan.manual_edits[0][1::2] == (2, f'"{BUNDLED}"')

    files = save({"pyproject.toml": text.format(f', "{BUNDLED}"', source.format(WHEEL))} | lock)
    plan = move(BUNDLED, GIT, files)

    assert plan.edits == []
    entry, its_source = sorted(plan.manual_edits)
    assert (entry.line, entry.add, entry.breaks) == (2, f'"{GIT}"', True)
    assert "Remove the harness from tool." in its_source.why


def test_an_ordinary_update_does_not_repeat_what_onboarding_named():
    extra = '[project.optional-dependencies]\ntest = ["pytest"]\n'
    files = save({"pyproject.toml": extra, "Makefile": f"a:\n\tpip install .[test] ./{WHEEL}\n"})

    (told,) = move(BUNDLED, BUNDLED.replace("1.0", "1.1"), files).report()

    assert told.startswith("Edited Makefile:\n  2: - ")


def test_a_file_in_utf_16_is_named():
    plan = add(GIT, save({"requirements.txt": "six\r\npytest\r\n".encode("utf-16")}))

    assert (plan.edits, places(plan), plan.manual_edits[0].add) == ([], ["requirements.txt:2"], GIT)


def test_an_ignored_file_and_a_link_that_leaves_are_not_edited():
    files = save({"../shared.txt": "pytest\n", "requirements-local.txt": "pytest\n"})
    Path("requirements.txt").symlink_to("../shared.txt")
    Path("requirements").symlink_to("..")

    plan = add(BUNDLED, ["requirements.txt", "requirements/shared.txt"])

    assert set(saved(files).values()) == {"pytest\n"}
    assert (plan.report(), plan.declared) == ([], [])


def test_without_a_toml_parser_the_place_is_named_but_a_pin_still_moves(monkeypatch):
    monkeypatch.setattr(template, "parse_toml", lambda text: None)
    files = save({"pyproject.toml": '[dependency-groups]\ndev = ["pytest"]\n'})

    assert re.match(r"Note: pyproject.toml:2 .*Python 3.10", *add(GIT, files).report())

    save({"pyproject.toml": f'dev = ["{GIT}"]'})
    move(GIT, GIT.replace("v1", "v2"), files)
    assert "@v2.0#" in Path("pyproject.toml").read_text()


def as_tools_wrote_it(tag):
    pin, keys = GIT.replace("v1.0", tag), f'git = "{URL}", subdirectory = "harness"'
    return {
        "uv/pyproject.toml": f"""version = "v1.0"
[dependency-groups]
dev = ["pytest-teststrata"]
[tool.uv.sources]
pytest-teststrata = {{ {keys}, rev = "{tag}" }}
""",
        "poetry/pyproject.toml": f"""[tool.poetry.group.harness.dependencies.pytest_teststrata]
git = "{URL}"
rev = "{tag}"
[other]
rev = "v1.0"
addopts = "-p pytest_teststrata"
""",
        "Pipfile": f'[dev-packages]\npytest-teststrata = {{ref = "{tag}", {keys}}}\n',
        "requirements/test.txt": f"other==v1.0\r\n{pin}\r\n",
        "dev-requirements.txt": f"git+{URL}@{tag}#egg=pytest-teststrata\n",
        "Dockerfile": f"FROM python\nRUN pip install '{pin.split()[-1]}'",
        "tox.ini": f"[testenv]\ndeps = {IN_INI.replace('t.git', 'fork')}",
        "CHANGES.md": GIT,
        "poetry.lock": GIT,
    }


def test_the_pin_moves_however_a_tool_wrote_it():
    files = save(as_tools_wrote_it("v1.0"))

    plan = move(GIT, GIT.replace("v1.0", "v1.0.1"), files)

    assert saved(files) == as_tools_wrote_it("v1.0.1")
    assert places(plan) == ["tox.ini:2"]


def test_a_switch_replaces_what_a_tool_wrote_and_names_the_rest():
    files = save(as_tools_wrote_it("v1.0"))

    plan = move(GIT, BUNDLED, files)

    left = [path for path, text in saved(files).items() if "git.example" in text]
    assert left == ["Dockerfile", "tox.ini", "CHANGES.md", "poetry.lock"]
    assert places(plan) == ["Dockerfile:2", "tox.ini:2"]
    assert all("1.0+bundled" in saved(files)[path] for path in files if path not in left)


@pytest.mark.parametrize("form", ["acme2=={}", "Acme2 == {}", "acme2 (=={})"])
def test_other_packages_on_the_line_keep_their_versions(form):
    line = f'dev = ["a==1.0", "{form}", "b==1.0", "c==1.1"]\n'
    files = save({"pyproject.toml": line.format("1.0")})

    assert move("acme2==1.0", "acme2==1.1", files).manual_edits == []
    assert saved(files) == {"pyproject.toml": line.format("1.1")}


def test_a_dockerfile_follows_the_wheel_until_there_is_none():
    text, new = f"COPY {WHEEL} /w/\nRUN pip install .teststrata/*.whl\n", BUNDLED + ".gabc1234"
    files = save({"Dockerfile": text})

    assert move(BUNDLED, new, files).manual_edits == []
    assert saved(files) == {"Dockerfile": text.replace("bundled", "bundled.gabc1234")}
    assert places(move(new, GIT, files)) == ["Dockerfile:1", "Dockerfile:2"]


def test_another_package_in_a_folder_named_harness_is_not_ours():
    files = save(
        {"requirements.txt": "pytest\nrig @ git+https://a.invalid/b@1#subdirectory=harness"}
    )

    assert add(GIT, files).edits[0].shown == [f"2: + {GIT}"]
    assert move(GIT, GIT.replace("v1", "v2"), files).manual_edits == []


def test_one_line_refreshes_every_lock(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTSTRATA_LOCK_STEPS", str(tmp_path / "steps"))
    group = '[dependency-groups]\ndev = ["pytest"]\n'
    files = {
        "uv.lock": 'source = { editable = "a" }\nsource = { editable = "b" }',
        "a/pyproject.toml": group,
        "b/pyproject.toml": group,
        "my app/pyproject.toml": group,
        "my app/poetry.lock": "# This file is automatically @generated by Poetry 2.2.0",
        "p/pyproject.toml": group,
        "p/pdm.lock": '[metadata]\ngroups = ["default"]',
        "p/Pipfile": '[dev-packages]\npytest = "*"',
        "p/Pipfile.lock": "{}",
        "untouched/pyproject.toml": "[project]",
        "untouched/uv.lock": "",
        "requirements/all.in": "-r test.txt",
        "requirements/all.txt": "#    uv pip compile --upgrade all.in -o all.txt",
        "requirements/test.in": "pytest",
        "requirements/test.txt": "#    pip-compile --strip-extras requirements/test.in",
    }

    told = declare.lock_notes([edit.path for edit in add(GIT, save(files)).edits], files)

    assert told == [
        "Refresh the lock: uv lock && (cd 'my app' && poetry lock)"
        " && (cd p && pipenv upgrade --dev)"
        " && (cd p && pdm lock --update-reuse --group=default,dev)"
        " && pip-compile --strip-extras requirements/test.in --output-file=requirements/test.txt"
        " && (cd requirements && uv pip compile all.in -o all.txt)"
    ]
    step = {"folder": "my app", "words": ["poetry", "lock"], "files": ["my app/poetry.lock"]}
    assert json.loads((tmp_path / "steps").read_text())[1] == step


@pytest.mark.parametrize(
    "header",
    [
        "make upgrade",
        "pip-compile requirements.in; touch x",
        "pip-compile --pip-args=--pre requirements.in",
        "pip-compile -c https://a.invalid/c.txt requirements.in",
        "uv pip compile requirements.in -o ../elsewhere.txt",
    ],
)
def test_an_unusual_compile_command_is_left_to_the_team(header):
    files = save({"requirements.in": "pytest", "requirements.txt": f"#    {header}"})

    assert declare.lock_notes(["requirements.in"], files) == [
        "Note: requirements.txt is out of date. Compile it again in your usual way."
    ]


def test_a_git_url_stays_out_of_a_file_with_hashes():
    compiled = "# pip-compile --generate-hashes\npytest==8 --hash=sha256:00\n"

    plan = add(GIT, save({"requirements.in": "pytest\n", "requirements.txt": compiled}))

    assert (plan.edits, places(plan)) == ([], ["requirements.txt:2"])


@pytest.mark.slow
@pytest.mark.parametrize("by_group", [True, False], ids=["group", "compiled"])
def test_uv_installs_the_wheel_after_the_folder_has_moved(tmp_path, by_group):
    environment = {"UV_PROJECT_ENVIRONMENT": str(tmp_path / "env")}
    if by_group:
        project = '[project]\nname = "a"\nversion = "1"\nrequires-python = ">=3.11"\n'
        save({"pyproject.toml": project + '[dependency-groups]\ndev = ["pytest"]\n'})
        run("uv", "lock")
        install = ["sync", "--locked"]
    else:
        save({"requirements/test.in": "pytest\n"})
        run("uv", "pip", "compile", "requirements/test.in", "-o", "requirements/test.txt")
        install = ["pip", "sync", "--python", tmp_path / "env", "requirements/test.txt"]
    files = [path.as_posix() for path in Path().rglob("*.*")]
    wheel.write(WHEEL)

    (line,) = declare.lock_notes([edit.path for edit in add(BUNDLED, files).edits], files)

    run("sh", "-c", line.removeprefix("Refresh the lock: "))
    moved = shutil.move(Path.cwd(), tmp_path / "moved")
    run("uv", "venv", "--python", sys.executable, tmp_path / "env")
    run("uv", *install, cwd=moved, **environment)
    run(tmp_path / "env/bin/python", "-c", "from pytest_teststrata import Golden")

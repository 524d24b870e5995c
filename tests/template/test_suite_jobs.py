"""Only a suite with tests has a job; and what gives one to a suite that the team has filled."""

import re

import pytest

from tests.support import actions, gitlab
from tests.support.mini import run_pytest
from tests.support.shell import append, commit, replace, run, write
from tests.support.template import answers_of

pytestmark = pytest.mark.slow
BARE = {"kind": "library", "example": False}
TEST = (
    "import pytest\n\nimport shop\n\n\n@pytest.mark.{}\ndef test_it() -> None:\n    assert shop\n"
)


def check(project, code):
    return run_pytest(project, "--check-policy", PYTHONPATH="src", code=code)


def paste(project, out):
    [(path, number, line)] = re.findall(r" in (\S+), below line (\d+):\n(.*\n)", out)
    lines = (project / path).read_text().splitlines(keepends=True)
    lines.insert(int(number), line)
    (project / path).write_text("".join(lines))


@pytest.mark.parametrize(("host", "lint"), [("github", actions.lint), ("gitlab", gitlab.lint)])
def test_the_advised_line_is_all_that_a_first_slow_test_needs(generated, tmp_path, host, lint):
    project = generated(tmp_path, **BARE, **({"ci_host": host} if host == "gitlab" else {}))
    write(project, {"tests/unit/test_long.py": TEST.format("slow")})

    paste(project, check(project, code=1).out)

    assert check(project, code=0).rules == []
    lint(project)


def test_the_advised_command_brings_the_job_for_keys_and_doubles_no_line(generated, tmp_path):
    project = generated(tmp_path, **BARE)
    write(project, {"tests/unit/test_long.py": TEST.format("slow")})
    paste(project, check(project, code=1).out)
    write(project, {"tests/unit/test_paid.py": TEST.format("credentialed")})
    [command] = re.findall("copier update .*", check(project, code=1).out)

    run("sh", "-c", command.replace("[credentialed]", "[credentialed, slow]"), cwd=commit(project))

    jobs = actions.load(project / actions.CI)["jobs"]
    assert answers_of(project)["ci_suites"] == ["credentialed", "slow"]
    assert jobs["credentialed"]["environment"] == "credentialed"
    assert (project / actions.CI).read_text().count("- slow\n") == 1
    assert check(project, code=0).rules == []


def test_a_suite_that_the_style_lacks_is_refused(template, tmp_path):
    out = template.copy(tmp_path / "shop", code=1, ci_suites=["slow", "nightly"]).out

    assert "the style layered has no suite nightly; it has unit," in out


def test_a_wheel_that_lacks_a_module_is_red(generated, tmp_path):
    project = generated(tmp_path, **BARE)
    append(
        write(project, {"src/shop/rare.py": ""}) / "tests/unit/test_package.py", "import shop.rare"
    )
    table = "[tool.hatch.build.targets.wheel]\n"
    replace(project / "pyproject.toml", table, f'{table}exclude = ["rare.py"]\n')

    ci = actions.Run(commit(project), actions.CI, "--job=wheel", code=1)

    assert "No module named 'shop.rare'" in ci.logs["built wheel"]

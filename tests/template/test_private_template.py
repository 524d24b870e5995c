"""The install step of both hosts, run as a script, against a server that demands a password."""

import os
import shutil

import pytest
import yaml

from hooks import template as hook_template
from pytest_teststrata.ci import read_pipeline
from tests.support import actions, gitlab
from tests.support.git_server import serving
from tests.support.mini import run_pytest
from tests.support.shell import append, replace, run, tree, write
from tests.support.template import data

BARE = {"kind": "library", "example": False}
TOKEN = "s3cret-of-the-template"
GIT = "pytest-teststrata @ git+{}@v1.0.0#subdirectory=harness"
HOSTS = pytest.mark.parametrize("host", ["github", "gitlab"])


@pytest.fixture
def server(template):
    with serving(template.path) as running:
        yield running


def generate(server, folder, host):
    words = ["copier", "copy", "--trust", "--defaults", *data(BARE | {"ci_host": host})]
    run(*words, server.url, folder / "shop")
    return folder / "shop"


def step(command, source, host, pin=None):
    """The step's script, with `command` as its installer."""
    macros = hook_template.environment().get_template("template/partials/ci.jinja").module
    answers = {"_src_path": source, "_commit": "v1.0.0", "harness_requirement": ""}
    pin = pin or hook_template.pin(answers, "0" * 40)
    keys = yaml.safe_load(macros.install(command, pin, source, host) + "\n")
    return keys if host == "gitlab" else keys["run"]


def play(script, code=0, **env):
    known = {"CI_SERVER_HOST": "git.example.invalid", "CI_JOB_TOKEN": "of-the-job"}
    return run("bash", "-ec", script, code=code, GIT_SSH_COMMAND="false", **known | env).out


@pytest.mark.slow
@HOSTS
def test_it_installs_with_the_token_and_names_it_when_it_is_missing(server, tmp_path, host):
    project = generate(server, tmp_path, host)
    if host == "github":
        actions.lint(project)
        jobs = actions.load(project / actions.CI)["jobs"].values()
        steps = [each for job in jobs for each in job["steps"] if "READ_TOKEN" in str(each)]
        [script] = {each["run"] for each in steps}
        assert (project / actions.CI).read_text().count("secrets.TEMPLATE_READ_TOKEN") == 1
    else:
        gitlab.lint(project)
        [script] = actions.load(project / gitlab.CI)[".python"]["before_script"]
    settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], tmp_path / "gitconfig")
    append(settings, f"[credential]\nhelper = store --file {tmp_path / 'stored'}\n")
    there = {"cwd": project, "GIT_CONFIG_GLOBAL": settings}
    server.password = TOKEN

    for token in ("", "expired"):
        out = play(script, code=1, TEMPLATE_READ_TOKEN=token, **there)
        assert f"Cannot read {server.url}." in out.splitlines()[-1]
        assert "TEMPLATE_READ_TOKEN" in out.splitlines()[-1]

    out = play(script, TEMPLATE_READ_TOKEN=TOKEN, **there)

    assert TOKEN not in out
    assert not [path for path, content in tree(tmp_path).items() if TOKEN.encode() in content]
    out = run("uv", "run", "--no-sync", "pytest", "--check-policy", cwd=project).out
    assert "Policy: no errors." in out


@HOSTS
def test_a_public_template_needs_no_token(server, host):
    assert "v1.0.0" in play(step(f"git ls-remote {server.url}", server.url, host))
    assert server.logins == set()


@HOSTS
def test_another_failure_is_not_blamed_on_the_token(server, host):
    server.password = TOKEN
    script = step("sh -c 'exit 3'\necho went on", server.url, host)

    assert play(script, code=3, TEMPLATE_READ_TOKEN=TOKEN) == ""
    assert "TEMPLATE_READ_TOKEN" in play(script, code=3)


@HOSTS
def test_no_other_server_gets_the_token(server, template, host):
    with serving(template.path) as other:
        other.password = TOKEN
        script = step(f"git ls-remote {other.url}", server.url, host)

        play(script, code=128, TEMPLATE_READ_TOKEN=TOKEN)

    assert other.logins == set()


@HOSTS
@pytest.mark.parametrize("source", ["git@127.0.0.1:{}", "ssh://git@127.0.0.1:2222/{}"])
def test_a_template_named_by_ssh_is_read_over_http(server, host, source):
    source = source.format("org/template.git")
    script = step(f'git ls-remote "$template"\ngit ls-remote {source}', source, host)
    script = script.replace("https://127.0.0.1", server.url.removesuffix("/org/template.git"))

    assert "v1.0.0" in play(script)
    server.password = TOKEN
    assert "v1.0.0" in play(script, TEMPLATE_READ_TOKEN=TOKEN)


def test_without_the_token_a_teams_own_helper_still_serves(server, tmp_path):
    server.password = TOKEN
    helper = f'[credential]\nhelper = "!echo username=me; echo password={TOKEN}; :"\n'
    own = write(tmp_path, {"gitconfig": helper}) / "gitconfig"

    play(step(f"git ls-remote {server.url}", server.url, "github"), GIT_CONFIG_GLOBAL=own)

    assert server.logins == {f"me:{TOKEN}"}


def test_gitlabs_job_token_goes_only_to_its_own_server(server):
    server.password = "of-the-job"
    script = step(f"git ls-remote {server.url}", server.url, "gitlab")

    play(script, code=128)
    assert server.logins == set()

    play(script, CI_SERVER_HOST="127.0.0.1")
    assert server.logins == {"gitlab-ci-token:of-the-job"}


def test_on_gitlab_the_tests_after_it_do_not_get_the_token():
    script = step("true", "gl:org/t", "gitlab")

    assert TOKEN not in play(f"{script}\nenv", TEMPLATE_READ_TOKEN=TOKEN)


@HOSTS
@pytest.mark.parametrize(
    ("source", "pin"),
    [
        ("gh:org/t", "pytest-teststrata==1.0.0+bundled"),
        ("gh:org/t", "acme-harness==1.0.0"),
        ("gh:org/t", GIT.format("https://git.example.invalid/fork.git")),
        ("/srv/t", GIT.format("file:///srv/t")),
    ],
)
def test_only_a_pin_to_the_templates_server_gets_a_token(host, source, pin):
    assert step("uv sync", source, host, pin) == "uv sync\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("host", "judging", "disarmed"),
    [
        ("github", "-m pytest_teststrata.gate\n", "-m pytest_teststrata.gate || true\n"),
        ("gitlab", "exit 1; }", "exit 0; }"),
    ],
    ids=["github", "gitlab"],
)
def test_the_policy_accepts_the_gate_until_it_is_disarmed(
    server, tmp_path, host, judging, disarmed
):
    project = generate(server, tmp_path, host)
    assert run_pytest(project, "--check-policy", PYTHONPATH="src", code=0).rules == []
    jobs = read_pipeline(project).jobs
    assert [job.unread for job in jobs if job.unread] == []  # would silence rules

    replace(project / (gitlab.CI if host == "gitlab" else actions.CI), judging, disarmed)

    assert run_pytest(project, "--check-policy", PYTHONPATH="src").rules == ["job-cannot-fail"]

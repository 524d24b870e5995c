"""Only a source that can be updated from is stored, and a dead one can be mended."""

import shutil
import zipfile

import pytest
import yaml

from hooks.answers import Answers
from tests.support.repositories import FLAT
from tests.support.shell import append, commit, git, run, write
from tests.support.template import Template, answers_of
from teststrata import cli, sources
from teststrata import template as ours
from teststrata.errors import Refusal
from teststrata.fleet import new_source

SECRET = "https://me:s3cret@git.example.invalid/t.git"


@pytest.fixture
def installed(monkeypatch, tmp_path):
    """Stands in for a wheel's installation, with what the build and the installer recorded."""

    def install(stamp, direct_url):
        monkeypatch.setattr(ours, "ROOT", write(tmp_path / "bundle", {"ORIGIN": stamp}))
        monkeypatch.setattr(ours, "_installed", lambda: direct_url)
        ours._published.cache_clear()
        ours._origins.cache_clear()

    yield install
    ours._published.cache_clear()
    ours._origins.cache_clear()


def test_an_installation_takes_the_source_that_has_its_commit(installed, tmp_path):
    real = commit(write(tmp_path / "real", {"a": ""}))
    other = commit(write(tmp_path / "other", {"b": ""}))
    cached = shutil.copytree(real, write(tmp_path / "cache", {"CACHEDIR.TAG": ""}) / "git/db")
    head, url, gone = git(real, "rev-parse", "HEAD"), real.as_uri(), (tmp_path / "gone").as_uri()

    for origin, direct_url in [
        (real, {}),
        (real, {"url": gone, "dir_info": {}}),
        (other, {"url": url, "dir_info": {}}),
        (cached, {"url": url, "vcs_info": {"commit_id": head}}),
    ]:
        installed(f"{head}\n{origin}", direct_url)
        source = ours.choose_for_fleet(None, None, False)
        assert (sources.same(source.location, str(real)), source.ref) == (True, head)
    for origin, cause in {"": "knows no", other: "lacks", cached: "cache", gone: "exist"}.items():
        installed(f"{head}\n{origin}", {})
        with pytest.raises(Refusal, match=f"{cause}.*--template"):
            ours.choose_for_fleet(None, None, False)


def test_a_source_is_stored_as_copier_can_use_it_from_anywhere(tmp_path):
    git(tmp_path, "init", "--bare", "bare")
    forms = {
        "gh:org/t": "gh:org/t",
        "https://git.example.invalid/t": "git+https://git.example.invalid/t",
        "me@git.example.invalid:t": "git+me@git.example.invalid:t",
        "a/../t": str(tmp_path / "t"),
        "bare": f"git+{(tmp_path / 'bare').as_uri()}",
    }

    assert {given: sources.as_stored(given, tmp_path) for given in forms} == forms


def test_a_fleet_refuses_a_copy_before_it_writes(tmp_path, capsys, monkeypatch):
    repository = commit(write(tmp_path / "lib", FLAT))
    monkeypatch.setenv("TESTSTRATA_TEMPLATE", str(write(tmp_path / "copy", {"copier.yml": ""})))

    assert cli.main(["fleet", "adopt", str(repository), "--write"]) == 2

    assert "copy is not a git repository; name" in capsys.readouterr().err
    assert git(repository, "branch") == "* main"


def test_a_version_that_is_not_found_is_asked_for(released, tmp_path):
    file = write(tmp_path, {"answers.yml": "_commit: v7"}) / "answers.yml"
    source, other = str(released / "template"), str(commit(write(tmp_path / "other", {"a": ""})))

    with pytest.raises(Refusal, match=r"no version 'v7'.*--from"):
        new_source.repoint(file, {"_commit": "v7"}, source, None)
    with pytest.raises(Refusal, match="not a teststrata template"):
        new_source.repoint(file, {"_commit": "v7"}, other, "main")
    assert new_source.repoint(file, {"_commit": "v7"}, source, "v1.1.0") == "v1.1.0"


@pytest.mark.slow
def test_the_newest_version_is_mended_with_its_pin_and_no_credentials(template, tmp_path):
    first = shutil.copytree(template.path, tmp_path / "first")
    project = tmp_path / "shop"
    small = ["-d", "example=false", "-d", "services=[]", "-d", "harness=package"]
    run("copier", "copy", "--trust", "--defaults", "--skip-tasks", *small, first, project)
    append(project / "tests/policy.toml", "# Mine.\n")
    git(commit(project), "branch", "teststrata/update-v1.0.0")
    shutil.rmtree(first)
    server = shutil.copytree(template.path, tmp_path / "server").as_uri()
    given = server.replace("file://", "file://me:s3cret@localhost")
    words = ["teststrata", "fleet", "update", project, "--template", given, "--trust", "--write"]

    out = run(*words).out

    git(project, "merge", "teststrata/update-v1.0.0-source")
    stored = answers_of(project)
    assert stored["_src_path"] == f"git+{given}".replace(":s3cret", "")
    assert "/server@v1.0.0#" in stored["harness_pin"]
    assert stored["harness_pin"] in (project / "pyproject.toml").read_text()
    assert git(project, "diff", "--name-only", "HEAD~").split() == [
        *(".copier-answers.yml", "pyproject.toml")
    ]
    assert "s3cret" not in out + git(project, "log", "--patch")


@pytest.mark.slow
def test_a_wheel_knows_its_version_and_its_origin_but_no_credentials(tmp_path):
    parts = ("copier.yml", "harness", "hooks", "src", "tools", "pyproject.toml", "README.md")
    source = Template(write(tmp_path / "source", {"template/a": ""}), parts=parts).path
    git(commit(source), "tag", "2024-spring")
    git(source, "remote", "add", "origin", SECRET)

    run("uv", "build", "--out-dir", tmp_path / "dist", source)  # by way of an sdist

    wheel = zipfile.ZipFile(tmp_path / "dist/teststrata-1.0.0.post1-py3-none-any.whl")
    assert wheel.read("teststrata/bundle/ORIGIN").decode().split() == [
        *(git(source, "rev-parse", "HEAD"), "https://git.example.invalid/t.git")
    ]


def test_plain_copier_records_no_credentials(tmp_path, monkeypatch):
    values = {"_commit": "v1", "_src_path": SECRET, "existing_project": True, "tests_dir": "t"}
    monkeypatch.chdir(write(tmp_path, {"a.yml": f"# Ours\n{yaml.safe_dump(values)}"}))

    assert "credentials were not recorded" in Answers(tmp_path / "a.yml").mend_version()[0]
    assert "s3cret" not in (tmp_path / "a.yml").read_text()

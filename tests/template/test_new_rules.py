"""An update turns no project red with a rule or a demand that is new to it."""

import functools
import re

import pytest
import tomllib

from hooks.update import new_rules
from pytest_teststrata.policy.tables import Boundary, Golden, Layer, Layout, Marker, Ports
from tests.support import released
from tests.support.breaks import BREAKS
from tests.support.mini import run_pytest
from tests.support.repositories import FLAT
from tests.support.shell import append, commit, replace, run, write
from tests.support.template import Template, update

POLICY = "tests/policy.toml"
OLD = """\
format = 2

[project]
source = ["src"]

[layers.unit]
path = "tests/unit"
forbid_imports = ["csv"]

[coverage.floors]
"src" = 50
"src/core" = 80

[rules]
unmarked-slow = "warn"
"""
HOLLOW = "def test_it_is_true():\n    assert len('a') or True\n"


@pytest.fixture
def prepare(tmp_path, monkeypatch):
    """Between two versions of a template, of which the first did not know `shadowed-test`."""
    monkeypatch.chdir(commit(write(tmp_path, {"tests/unit/test_a.py": "", "src/core/a.py": ""})))
    monkeypatch.setattr(new_rules, "unknown_rules", lambda: ["shadowed-test"])
    monkeypatch.setattr(new_rules, "template_has_changed", lambda: True)
    return new_rules.prepare


def with_demands(*lines):
    return OLD.replace('forbid_imports = ["csv"]', "\n".join(lines))


def test_each_demand_is_a_key_of_the_policy_and_has_a_rule():
    keys = {*Layer._fields, *Boundary._fields, *Layout._fields}
    no_demands = "path marks mocks_allowed_for allow_imports exclude never_collect"

    assert new_rules.RULE_OF.keys() & keys == keys - set(no_demands.split())
    assert new_rules.RULE_OF.keys() <= {*keys, *Marker._fields, *Ports._fields, *Golden._fields}


def test_a_demand_arrives_with_its_new_rule_and_is_left_out_of_an_enforced_one(prepare):
    new = with_demands('forbid_imports = ["json", "csv"]', "forbid_mocks = true")
    new = new.replace("= 80", '= 90\n"src/later" = 90').replace("= 50", "= 60")
    new += '[boundaries.core]\npath = "src/core"\nforbid_imports = ["ssl"]\n'
    new += '[boundaries.later]\npath = "src/later"\nforbid_imports = ["ssl"]\n'

    policy = prepare(OLD, OLD, new)

    offered = tomllib.loads(policy.new)
    unit = {"path": "tests/unit", "forbid_imports": ["csv"], "forbid_mocks": True}
    assert offered["layers"]["unit"] == unit
    assert offered["coverage"]["floors"] == {"src": 60, "src/core": 80, "src/later": 90}
    assert [b.get("forbid_imports") for b in offered["boundaries"].values()] == [None, ["ssl"]]
    assert policy.ours == OLD + 'shadowed-test = "warn"\nno-mocks = "warn"\n'
    assert "shadowed-test, no-mocks." in policy.notes[0]
    assert policy.notes[1].split("\n  ")[1:] == [
        '[layers.unit] forbid_imports: "json"',
        "[coverage.floors] src/core: 90",
        '[boundaries.core] forbid_imports: "ssl"',
    ]


def test_the_teams_own_choices_stand(prepare):
    ours = with_demands('forbid_imports = ["csv", "json"]', "forbid_fakes = true")
    ours += 'no-mocks = "error"\nshadowed-test = "error"\n'
    new = with_demands(
        'forbid_imports = ["json", "csv"]', "forbid_mocks = true", "forbid_fakes=true"
    )

    policy = prepare(OLD, ours, new)

    assert policy[:3] == (OLD, ours, OLD)
    assert [note.split("\n  ")[1:] for note in policy.notes] == [
        ["[layers.unit] forbid_mocks: true"]
    ]


def test_a_style_that_is_asked_for_comes_whole(prepare):
    new = with_demands('forbid_imports = ["json"]')

    assert prepare(OLD, OLD, new, restyled=True).new == new


@pytest.mark.parametrize("own", ["", '  # and "json"'])
def test_tables_of_a_later_edition_are_kept_if_the_team_wrote_in_them(prepare, own):
    later = "[editions.4.layers.unit]\nforbid_fakes = true{}\n\n[rules]"
    old, ours = (
        OLD.replace("format = 2", "format = 1").replace("[rules]", later.format(text))
        for text in ("", own)
    )

    policy = prepare(old, ours, with_demands('forbid_imports = ["csv"]', "forbid_fakes = true"))

    assert policy.old == OLD
    assert "forbid_fakes = true" in policy.new
    assert (f"# Not in force: forbid_fakes = true{own}\n" in policy.ours) == bool(own)


@pytest.mark.parametrize("broken", ["format = 1\n<<<<<<< HEAD\n", "format = 1\nedition = 'x'\n"])
def test_a_broken_policy_is_left_as_it_is(prepare, broken):
    assert prepare("", broken, "") == ("", broken, "", [])


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return functools.cache(
        lambda release: released.history(tmp_path_factory.mktemp("history") / "template", release)
    )


def updated(project):
    """What it said. Nothing became weaker, and a second update changes nothing."""
    out = update(commit(project)).out
    assert "WEAKER" not in out
    assert "Nothing changed." in update(commit(project)).out
    return out


@pytest.mark.slow
def test_code_that_breaks_later_demands_only_warns(history, tmp_path):
    project, tag = tmp_path / "shop", f"--vcs-ref={released.TAG}"
    history(released.LATEST).copy(project, tag, style="pyramid", edition=1)
    write(project, BREAKS["pyramid"])

    out = updated(project)

    run("uv", "sync", "--all-extras", cwd=project)
    python = ("uv", "run", "--no-sync", "python")
    found = run_pytest(project, "--check-policy", python=python, code=0)
    assert "no-fakes" in found.rules
    assert '[boundaries.core] forbid_imports: "aiohttp",' in out
    assert out.count('The fixture "container" is now built once') == 1
    text = (project / POLICY).read_text()
    assert 'never-ran = "warn"' in text
    assert "edition" not in text


@pytest.mark.slow
def test_the_latest_edition_ends_as_a_fresh_policy_with_the_teams_edits(history, tmp_path):
    template, project, fresh = history(released.LATEST), tmp_path / "shop", tmp_path / "fresh/shop"
    template.copy(project, f"--vcs-ref={released.TAG}", style="contexts")
    template.copy(fresh, "--skip-tasks", style="contexts")
    replace(fresh / POLICY, 'unlisted_imports = "error"', 'unlisted_imports = "warn"')

    def edit(file):
        replace(file, "[layers.fakes]", '[layers.ours]\npath = "tests/ours"\n\n[layers.fakes]')
        replace(file, '"src/shop/core" = 90\n', '"src/shop/core" = 90\n"src/shop/adapters" = 5\n')
        append(file, '\n[[waivers]]\nrule = "no-mocks"\npath = "tests/ours"\nreason = "ours"\n')
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))

    edit(project / POLICY)

    out = updated(write(project, {"tests/ours/__init__.py": ""}))

    warned = re.search(r'has them as "warn": (.+?)\. ', out)[1].split(", ")
    assert {"job-cannot-fail", "context-branch", "foreign-raises"} <= set(warned)
    assert {"hollow-test", "private-access", "no-mocks"}.isdisjoint(warned)  # the release had these
    assert "whole-sql" not in warned  # new, but of another style
    append(fresh / POLICY, "".join(f'{rule} = "warn"\n' for rule in warned))
    edit(fresh / POLICY)
    assert (project / POLICY).read_bytes() == (fresh / POLICY).read_bytes()
    assert "left out" not in out


@pytest.mark.slow
def test_an_onboarded_repository_only_gets_warnings(history, tmp_path):
    project = commit(write(tmp_path / "shop", FLAT | {"requirements-dev.txt": "pytest\n"}))
    history(released.FIRST).copy(project, f"--vcs-ref={released.TAG}")
    recorded = "no-assertion tests/test_lib.py::test_uses_a_database\n"
    write(project, {"tests/baseline.txt": recorded, "tests/test_hollow.py": HOLLOW})
    replace(project / POLICY, "[run]\n", '[run]\ntrusted_packages = ["shop.gone"]  # ours\n')
    stored = (project / POLICY).read_text().partition("format = 1")[2]

    out = updated(project)

    found = run_pytest(project, "--check-policy", code=0, PYTHONPATH="src")
    expected = {"hollow-test", "dead-setting"}
    assert expected <= set(found.rules)
    assert f"format = 2{stored}" in (project / POLICY).read_text()
    assert all(re.search(f'has them as "warn": .*{rule}', out) for rule in expected)


def test_a_forks_style_with_editions_is_refused(tmp_path):
    fork = Template(tmp_path / "fork")
    append(fork.path / "template/styles/layered.yml", "editions: {5: {layout: {}}}\n")
    fork.release("v1.1.0")

    out = fork.copy(tmp_path / "shop", code=1).out

    assert "template/styles/layered.yml has `editions`, which nothing reads." in out
    assert not (tmp_path / "shop/tests").exists()


def test_a_marker_that_the_team_has_declared_first_does_not_arrive_again(prepare):
    ours = f'{OLD}\n[markers.postgres]\nallow = ["database"]\n'
    new = OLD.replace("[rules]", '[markers.postgres]\ndescription = "needs it"\n\n[rules]')

    prepared = prepare(OLD, ours, new)

    assert "markers" not in tomllib.loads(prepared.new)
    assert tomllib.loads(prepared.ours)["markers"] == {"postgres": {"allow": ["database"]}}
    assert "The template now has a marker postgres too" in prepared.notes[-1]

"""What a fork keeps in organisation/: its standard, its styles and its default answers."""

import re
import shutil

import pytest
from copier._main import Worker

from hooks import standard
from hooks import template as hooks_template
from hooks.update import conflicts
from tests.support.repositories import LIBRARY, PROJECT
from tests.support.shell import ROOT, append, commit, git, replace, run, tree, write
from tests.support.template import PARTS, STYLES, Template, answers_of, update
from teststrata import answers, new
from teststrata.template import Source

SOURCE, TARGET, POLICY = "organisation/policy.toml", "tests/organisation.toml", "tests/policy.toml"
BARE = {"kind": "library", "example": False}
STANDARD = """\
# Not Jinja: {{ nothing }} {% here, für alle
[run]
check_in_ci = true

[rules]
no-assertion = "error"

[coverage.floors]
"{source}" = 85

[markers.unit]
allow = []
max_seconds = 0.75

[layers.unit]
forbid_imports = ["requests"]

[layers.absent]
path = "tests/absent"

[boundaries.absent]
path = "src/absent"
forbid_imports = ["requests"]
"""
REPOSITORY = LIBRARY | {
    "pyproject.toml": PROJECT + '[tool.check-manifest]\n[dependency-groups]\ndev = ["pytest"]\n',
    "MANIFEST.in": "graft lib\n",
    "pytest.ini": "[pytest]\nmarkers = network: goes online\n",
    "tests/unit/test_a.py": """
        import pytest

        def test_only_runs():
            print("done")

        @pytest.mark.network
        def test_online():
            raise SystemExit("this must not run")
        """,
}


def publish(fork, tag, text):
    write(fork.path, {SOURCE: text})
    fork.release(tag)


def advised(out):
    return re.search(r"(?m)^Next:\n  (.*)", out)[1]


def test_a_generated_project_follows_the_standard(own_template, tmp_path):
    publish(own_template, "v1.1.0", STANDARD.replace("\n", "\r\n").encode("utf-16"))
    project = own_template.project(tmp_path / "shop", **BARE)
    assert (project / TARGET).read_bytes() == STANDARD.encode()
    assert "merge=union" in (project / "tests/.gitattributes").read_text()
    assert standard.load(project / POLICY).loosened == []

    append(project / TARGET, "# ours\n")
    replace(project / POLICY, "max_seconds = 0.75", "max_seconds = 9")
    commit(project)
    publish(own_template, "v1.2.0", STANDARD.replace("85", "95").replace('"requests"', ""))
    out = update(project, coverage_floor=90).out  # on the very line that was raised

    assert (project / TARGET).read_text() == (own_template.path / SOURCE).read_text()
    assert "was edited here" in out
    assert '"src/shop" = 95' in (project / POLICY).read_text()
    assert re.search(r"policy.toml:\d+ is policy-loosened: .*max_seconds", out)
    assert re.search(r"WEAKER: .*requests", out)
    assert advised(out) == "uv run pytest --cov --check-coverage --grow-baseline"

    commit(project)
    publish(own_template, "v1.3.0", None)
    out = update(project).out

    assert not (project / TARGET).exists()
    assert standard.load(project / POLICY).files == [project / POLICY]
    assert "Next:" not in out


def test_the_standard_reaches_a_repository_that_was_onboarded_before(own_template, tmp_path):
    project = commit(write(tmp_path / "lib", REPOSITORY))
    own_template.copy(project)
    write(project, {"tests/baseline.txt": "", TARGET: "ours = 1\n"})
    before = tree(commit(project))
    publish(own_template, "v1.1.0", STANDARD)

    assert f"{TARGET} is yours" in update(project, code=1).out
    assert tree(project) == before

    before = tree(commit(write(project, {TARGET: None, ".gitignore": "organisation.*\n"})))
    out = update(project).out

    assert git(project, "ls-files", TARGET) == TARGET
    assert (project / "MANIFEST.in").read_text().endswith(f"exclude {TARGET}\n")
    assert advised(out) == 'pytest -m "not network" --grow-baseline'
    assert "[no-assertion]" in run("pytest", "--check-policy", cwd=project, code=1).out
    run("sh", "-c", advised(out), cwd=project)
    run("pytest", "--check-policy", cwd=project)

    commit(project)
    replace(project / POLICY, 'extends = "organisation.toml"\n', "")
    commit(write(project, {TARGET: None}))

    assert "was deleted here" in update(project).out
    assert standard.load(project / POLICY).files[1:] == [project / TARGET]


def test_a_broken_standard_leaves_nothing_half_done(own_template, tmp_path):
    publish(own_template, "v1.1.0", '[run]\ncheck_in_ci = "yes"\n')
    for name, files in {"lib": REPOSITORY, "fresh": {"README.md": "Ours\n"}}.items():
        before = tree(project := write(tmp_path / name, files))

        out = own_template.copy(project, code=1, **({} if name == "lib" else BARE)).out

        assert f"failed: the template's {SOURCE}:2: " in out
        assert tree(project) == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[rules]\n\n[rules\n", ":3: not valid TOML"),
        ("[run]\ncheck_in_cl = true\n", ":2: .*check_in_ci"),
        ('# Ours\nextends = "base.toml"\n', ":2: extends: projects get this file alone"),
        ('[rules]\nacme-no-sleep = "error"\nholow-test = "error"\n', ":3: .*mean 'hollow-test'"),
        ('[coverage.floors]\n"tests" = 101\n', ":2: .*at most 100"),
        ('[run]\n"a\\nRefresh the lock: b" = 1\n', ":2: [^\n]*$"),
    ],
)
def test_a_fault_is_named_by_its_line_in_the_fork(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(hooks_template, "ROOT", write(tmp_path / "fork", {SOURCE: text}))
    write(tmp_path, {POLICY: "format = 2\n"})

    with pytest.raises(standard.Refusal, match=f"^the template's {SOURCE}{cause}"):
        standard.checked(tmp_path / POLICY)


def test_a_policy_with_a_conflict_is_raised_around_it(tmp_path):
    conflict = "<<<<<<< before updating\nslow_seconds = 1\n=======\n\n>>>>>>> after updating\n"
    write(tmp_path, {POLICY: f"format = 2\n[run]\n{conflict}check_in_ci = false\n"})

    with conflicts.hidden(str(tmp_path / POLICY)):
        standard.deliver(tmp_path / POLICY, STANDARD)

    assert (tmp_path / POLICY).read_text().endswith(f"[run]\n{conflict}check_in_ci = true\n")


@pytest.mark.parametrize("style", STYLES)
def test_no_style_is_looser_than_a_standard_that_it_gets(generated, tmp_path, style):
    project = generated(tmp_path, style=style)

    standard.deliver(project / POLICY, STANDARD)

    assert standard.load(project / POLICY).overridden == []


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    """What Copier answers by default, under a fork's answers.yml."""
    fork = tmp_path_factory.mktemp("fork")
    shutil.copytree(ROOT / "template", fork / "template")
    shutil.copy(ROOT / "copier.yml", fork)
    style = (ROOT / "template/styles/layered.yml").read_text()
    write(fork, {"organisation/styles/ours.yml": style.encode("utf-8-sig")})

    def ask(folder, text, **data):
        write(fork, {"organisation/answers.yml": text})
        data["harness"] = "package"
        data["harness_requirement"] = "pytest-teststrata==1"
        with Worker(str(fork), folder, data=data, defaults=True, unsafe=True) as worker:
            worker._ask()
            return worker.answers.combined

    ask.fork = fork
    return ask


def test_default_answers_are_for_a_first_copy(answered, tmp_path):
    text = "style: ours\npython_min: 3.10\nservices: []\nci_shards: 4\nci_host: gitlab\n"
    names = ("style", "python_min", "services", "ci_shards", "ci_host")

    fresh = answered(tmp_path / "fresh", text.encode("utf-16"), ci_shards=2)
    onboarded = answered(write(tmp_path / "lib", LIBRARY), text)
    stored = {".copier-answers.yml": "existing_project: false\nstyle: pyramid\n"}
    old = answered(write(tmp_path / "old", stored), text)

    assert [fresh[name] for name in names] == ["ours", "3.10", [], 2, "gitlab"]
    assert [onboarded[name] for name in names] == ["layered", "3.11", ["postgres"], 1, "gitlab"]
    assert [old[name] for name in names] == ["pyramid", "3.11", ["postgres"], 1, "github"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stile: ours", "stile is no answer that takes a default"),
        ("style: oars", "must be one of .*layered, migration, ours"),
        ("browser: nope", "must be true or false"),
        ("ports: cache, git", "must be a list in brackets"),
        ("coverage_floor: 101", "from 0 to 100"),
        ("- style", "expected one `key: value`"),
    ],
)
def test_a_bad_default_answer_is_refused(answered, tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"organisation/answers.yml: .*{cause}"):
        answered(tmp_path, text)


def test_a_style_that_is_gone_is_not_replaced_in_silence(answered, tmp_path):
    write(tmp_path, {".copier-answers.yml": "existing_project: false\nstyle: gone\n"})

    with pytest.raises(ValueError, match="no longer has this project's style, gone"):
        answered(tmp_path, "")


def test_the_command_knows_a_forks_styles(answered):
    questions = new.questions_of(Source(str(answered.fork), None, trusted=False))

    assert answers.collect(["style=Ours"], None, questions) == {"style": "ours"}


def test_a_fork_merges_upstream_without_conflict(own_template, tmp_path):
    git(tmp_path, "clone", "--quiet", own_template.path, fork := tmp_path / "fork")
    ours = {SOURCE: STANDARD, "organisation/answers.yml": "style: pyramid\n"}
    commit(write(fork, ours))
    replace(own_template.path / "template/questions.yml", "'layered')", "'contexts')")
    own_template.release("v1.1.0")

    git(fork, "pull", "--no-rebase", "--no-edit")
    own_template.path = fork
    own_template.copy(tmp_path / "shop", "--vcs-ref=HEAD", **BARE)

    assert answers_of(tmp_path / "shop")["style"] == "pyramid"
    assert (tmp_path / "shop" / TARGET).read_text() == STANDARD


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / "organisation").is_dir(), reason="only a fork has the folder")
@pytest.mark.parametrize("style", ["", *(p.stem for p in ROOT.glob("organisation/styles/*.yml"))])
def test_this_forks_own_folder_makes_a_project_that_passes(tmp_path, style):
    fork = Template(tmp_path / "fork", parts=(*PARTS, "organisation"))

    project = fork.project(tmp_path / "shop", **({"style": style} if style else {}))

    run("uv", "run", "--all-extras", "pytest", "--check-policy", cwd=project)

"""Holds the selector to pytest itself, on random trees, settings and arguments.

`python -m tests.support.selections FOLDER FIRST LAST` prints the result for those seeds as JSON.
"""

import contextlib
import io
import json
import os
import random
import shlex
import sys
from pathlib import Path

import pytest

from pytest_teststrata.ci import Reach, Selector
from pytest_teststrata.ci.model import Job as CiJob
from pytest_teststrata.ci.model import Pipeline
from pytest_teststrata.ci.runners.model import Call
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.run.markers import MarkedTests

MAJOR = int(pytest.__version__.partition(".")[0])
CALLS = 10
FOLDERS = [".", "tests", "tests/unit", "tests/unit/deep", "tests/e2e", "tests/build"]
FOLDERS += ["sub", "sub/tests", "sub/tests/slow"]
NAMES = ["test_a{}.py", "test_b{}.py", "c{}_test.py", "check_{}.py", "test_d{}.txt", "e{}.rst"]
MARKS = ["slow", "fast", "db", "db(kind='pg')", "db(kind='lite')"]
WORDS = ["one", "Two", "TestK", "unit", "sub", "slow", "test_a", "x1", "tests", "deep", "e2e"]
MODULE = '''"""
>>> 1
1
"""
import pytest
pytestmark = {}
def test_one(): pass
@pytest.mark.parametrize("n", ["x1", pytest.param("a::b c", marks={})])
def test_one_more(n): pass
class TestK:
    pytestmark = {}
    def test_two(self): pass
    class TestInner:
        def test_one(self): pass
'''
IDS = ["test_one", "test_one_more", "test_one_more[x1]", "TestK", "TestK::TestInner::test_one"]
NOISE = ["-x", "-vv", "-ra", "-r fE", "--tb short", "--maxfail=2", "-W ignore", "--durations 3"]
NOISE += ["--cov tests", "--cov=sub", "-n auto", "-n2", "--splits 1", "--ff", "--strange 7"]
QUIET = ["--import-mode=importlib", "--assert=plain", "--capture=no", "-pno:faulthandler"]
QUIET += [f"-pno:{name}" for name in ("logging", "junitxml", "unraisableexception", "pastebin")]


def expression(rng, words, depth=1):
    if not depth or rng.random() < 0.5:
        return rng.choice(["", "not "]) + rng.choice(words)
    left, right = expression(rng, words, depth - 1), expression(rng, words, depth - 1)
    return f"{rng.choice(['', 'not '])}({left} {rng.choice(['and', 'or'])} {right})"


def options(rng, folder, places, most):
    def place():
        return os.path.relpath(rng.choice(places), folder)

    def marks():
        return expression(rng, MARKS if pytest.version_tuple >= (8, 3) else MARKS[:3])

    choices = [
        lambda: [rng.choice(["-m", "-xvm"]), marks()],
        lambda: [rng.choice([f"-m{marks()}", f"-qm{marks()}", f"-m={marks()}"])],
        lambda: [rng.choice(["-m", "-k"]), ""],
        lambda: ["-k", expression(rng, WORDS)],
        lambda: [f"--ignore={place()}"],
        lambda: ["--ignore-glob=" + rng.choice(["*_a*", "tests/u*", "*/deep", "*/e2e/*", "sub*"])],
        lambda: ["--deselect=" + place() + rng.choice(["", "::test_one", "::TestK::test_two"])],
        lambda: [rng.choice(["--doctest-modules", "--doctest-glob=*.rst"])],
        lambda: shlex.split(rng.choice(NOISE)),
    ]
    return [word for _ in range(rng.randint(0, most)) for word in rng.choice(choices)()]


def write_settings(rng, folder, places):
    settings = {
        "addopts": options(rng, folder, places, 2),
        "testpaths": rng.sample(["tests", "tests/u*", "sub", "tests/e2e", "gone"], 2),
        "norecursedirs": rng.sample(["deep", "e2e", "tests/unit", "s*"], 2),
        "python_files": rng.sample(["test_a*.py", "check_*.py", "*_test.py", "unit/*.py"], 2),
    }
    chosen = {key: value for key, value in settings.items() if rng.random() < 0.5}
    forms = [("pytest.ini", "pytest"), ("tox.ini", "pytest"), ("setup.cfg", "tool:pytest")]
    forms += [("pyproject.toml", "tool.pytest.ini_options"), ("other.ini", "pytest")]
    forms += [("pytest.toml", "pytest"), ("pyproject.toml", "tool.pytest")] * (MAJOR >= 9)
    name, section = rng.choice(forms)
    spell = json.dumps if name.endswith(".toml") else shlex.join
    lines = [f"[{section}]", *(f"{key} = {spell(value)}" for key, value in chosen.items())]
    (folder / name).write_text("\n".join(lines))
    return folder / name


def make_tree(rng, root):
    folders, files = [root / name for name in FOLDERS], []
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    for number in range(9):
        files.append(rng.choice(folders) / rng.choice(NAMES).format(number))
        chosen = (rng.sample(MARKS, rng.randint(0, 1)) for _ in range(3))
        marks = ("[" + "".join(f"pytest.mark.{name}" for name in each) + "]" for each in chosen)
        files[-1].write_text(MODULE.format(*marks) if files[-1].suffix == ".py" else ">>> 1\n1\n")
    (root / "policy.toml").write_text("format = 2\n[project]\nroot = '.'\nadopted = true\n")
    (root / "setup.py").touch()
    places = folders[1:] + files
    return places, [write_settings(rng, root / name, places) for name in (".", "sub")]


def make_call(rng, root, places, settings):
    folder = rng.choice([".", ".", ".", "sub", "tests"])
    words = options(rng, root / folder, places, 3)
    named = rng.sample(places, rng.choice([0, 0, 1, 1, 2, 3]))
    for path in named:
        if MAJOR < 9 and set(path.parents) & set(named):
            continue  # an older pytest then loses tests by mistake
        name = f"::{rng.choice(IDS)}" if path.suffix == ".py" and rng.random() < 0.5 else ""
        words.append(rng.choice([str(path), os.path.relpath(path, root / folder)]) + name)
    if words and MAJOR >= 9 and rng.random() < 0.1:
        file = root / folder / f"arguments{rng.random()}"
        file.write_text("\n".join(words) + "\n")
        words = [f"@{file.name}"]
    extras = [["-c", os.path.relpath(rng.choice(settings), root / folder)], ["--rootdir=."]]
    extras += [["-o", "addopts="], ["--override-ini=python_files=check_*"], ["-onorecursedirs="]]
    words = (rng.choice(extras) if rng.random() < 0.3 else []) + words
    variable = shlex.join(options(rng, root / folder, places, 1))
    return Call(tuple(words), folder, (("PYTEST_ADDOPTS", variable),))


def forget_module(item):
    """A doctest is named for its module, whose name depends on how it was imported."""
    if not isinstance(item, pytest.Function):
        item.name = "doc"


def name(item):
    if not isinstance(item, pytest.Function):
        return str(item.path)
    return f"{item.path}::{item.nodeid.partition('::')[2]}"


def start(folder, words, variable, plugin):
    os.chdir(folder)
    os.environ["PYTEST_ADDOPTS"] = variable
    before = set(sys.modules)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        code = pytest.main(["--collect-only", *QUIET, *words], [plugin])
    for module in set(sys.modules) - before:
        if module.startswith(("test", "sub", "c", "unit", "deep", "e2e", "build", "slow")):
            del sys.modules[module]
    return code


class Job:
    """pytest as CI has it, with plugins that the other process lacks."""

    selected = frozenset()

    def pytest_load_initial_conftests(self, parser):  # as late as an installed plugin comes
        group = parser.getgroup("plugins")
        group.addoption("--cov", nargs="?")
        group._addoption("-n", dest="workers")
        group.addoption("--splits")
        group.addoption("--strange")

    def pytest_itemcollected(self, item):
        forget_module(item)

    def pytest_collection_finish(self, session):
        self.selected = set(map(name, session.items))


class Onlooker:
    """Collects all, under a selection of its own that must not count."""

    def __init__(self, root, calls):
        self.root, self.calls, self.verdicts = root, calls, []
        self.policy = Policy(root / "policy.toml")

    def pytest_configure(self, config):
        self.marks = MarkedTests(self.policy, config)
        config.pluginmanager.register(self.marks)

    def pytest_itemcollected(self, item):
        forget_module(item)

    def pytest_collection_finish(self, session):
        jobs = (CiJob(str(n), "", "", 1, (call,)) for n, call in enumerate(self.calls))
        reach = Reach(session.config, self.marks, Pipeline(self.root, tuple(jobs)))
        for number, call in enumerate(self.calls):
            selector = Selector(session.config, self.marks, call, self.root)
            self.verdicts.append({name(item): selector.selects(item) for item in self.marks.tests})
            for item in self.marks.tests:
                if (str(number) in (reach.jobs_of(item) or ())) != selector.selects(item):
                    self.verdicts[-1][name(item)] = None


def compare(seed, root):
    rng = random.Random(seed)
    places, settings = make_tree(rng, root)
    calls = [make_call(rng, root, places, settings) for _ in range(CALLS)]
    onlooker = Onlooker(root, calls)
    everything = ["-oaddopts=", "-opython_files=*.py", "-onorecursedirs=", "--doctest-modules"]
    everything += ["--doctest-glob=*.txt", "--doctest-glob=*.rst", "-m", "fast", "."]
    start(root, everything, "-k Two", onlooker)
    for call, verdicts in zip(calls, onlooker.verdicts, strict=True):
        job = Job()
        if start(root / call.folder, call.words, call.env[0][1], job) in (0, 5):
            ours = {test for test, verdict in verdicts.items() if verdict is not False}
            difference = {"extra": ours - job.selected, "missed": job.selected - ours}
            difference["unknown"] = {test for test in verdicts if verdicts[test] is None}
            wrong = {kind: sorted(tests)[:3] for kind, tests in difference.items() if tests}
            yield {"seed": seed, "call": call[:3], "selected": len(job.selected), "wrong": wrong}


if __name__ == "__main__":
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    top, seeds = Path(sys.argv[1]).resolve(), range(int(sys.argv[2]), int(sys.argv[3]) + 1)
    print(json.dumps([case for seed in seeds for case in compare(seed, top / str(seed) / "repo")]))

"""Collects a small project in this process, and keeps what the checks need."""

import contextlib
import io
import sys

import pytest

from pytest_teststrata.ci.model import Pipeline
from pytest_teststrata.ci.selection.reach import Reach
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.rules.engine.excluded_files import Exclusions
from pytest_teststrata.run.markers import MarkedTests

from .shell import write


class Seen:
    def __init__(self, root):
        self.root = root
        self.policy = Policy(root / "policy.toml")

    def pytest_configure(self, config):
        self.config, self.exclusions = config, Exclusions(config, config.rootpath)
        self.marks = MarkedTests(self.policy, config)
        config.pluginmanager.register(self.marks)
        config.pluginmanager.register(self.exclusions)

    def reach(self, *jobs, **rest):
        return Reach(self.config, self.marks, Pipeline(self.root, jobs, **rest))


def collect(folder, files, *words):
    seen, modules = Seen(write(folder.resolve(), files)), dict(sys.modules)
    options = ["--collect-only", "--capture=no", "-pno:cacheprovider", "-pno:faulthandler"]
    options += ["-pno:unraisableexception"]  # it would collect all of our garbage, several times
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.chdir(folder)
        patch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        patch.setattr(sys, "path", list(sys.path))
        patch.delitem(sys.modules, "conftest", raising=False)
        code = pytest.main([*options, *words], [seen])
        for name in sys.modules.keys() - modules.keys():
            if str(getattr(sys.modules[name], "__file__", "")).startswith(str(seen.root)):
                del sys.modules[name]
    assert code == 0, out.getvalue()
    return seen

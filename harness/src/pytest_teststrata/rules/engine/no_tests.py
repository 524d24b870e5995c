"""Says why a run has no test or can't collect them all, and what is likely to mend that."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ...analysis.project import Project
from ...phrases import first_few
from ...run.run_scope import TEST_FILE, RunScope

DJANGO = (
    "Django is not set up: install pytest-django, and set DJANGO_SETTINGS_MODULE "
    "in pytest's settings."
)
CURES = {
    r"ImproperlyConfigured|AppRegistryNotReady": DJANGO,
    r"import file mismatch": "Two files share a name: give their folders an __init__.py.",
    r"ModuleNotFoundError|ImportError": "Install the project and what its tests need.",
    r"environ|getenv": "Set the variables that your CI or tox sets.",
}


def remarks(project: Project, run_scope: RunScope, broken: dict[str, str]) -> Iterator[str]:
    """Lines for the summary. `broken` has the error of each file that can't be collected."""
    if broken:
        first = next(iter(broken))
        cure = next((cure for sign, cure in CURES.items() if re.search(sign, broken[first])), "")
        what = f"pytest can't collect {first_few(broken)}, so those tests were not checked."
        yield f"{what} {cure}".strip()
    elif not run_scope.marks.tests:
        yield f"pytest collected no test, so none was checked. {_cure(project, run_scope)}"


def _cure(project: Project, run_scope: RunScope) -> str:
    if skipped := next(iter(run_scope.marks.unread), None):
        return f"{skipped} skips itself: install what it needs."
    files = [path for path in project.files if not project.is_set_aside(path)]
    names = {path.rpartition("/")[2]: path for path in reversed(files)}
    for name, path in sorted(names.items(), key=lambda pair: pair[0] != "tests.py"):
        known = run_scope.plain().is_test_file(project.policy.root / path)
        if re.fullmatch(r"test.*\.py|.*_tests\.py", name) and not known:
            pattern = "test*.py" if name.startswith("test") else "*_tests.py"
            patterns = " ".join([*run_scope.config.getini("python_files"), pattern])
            cure = f"It passes over {path}: set `python_files = {patterns}` in pytest's settings."
            return f"{cure} {DJANGO}" if "manage.py" in names and _lacks_django(run_scope) else cure
    if path := next(filter(TEST_FILE.search, files), ""):
        return f"It finds none in {path}: see to `testpaths`, and to the names of the tests."
    return "Add one, in a file named test_*.py."


def _lacks_django(run_scope: RunScope) -> bool:
    return not hasattr(run_scope.config.option, "ds")

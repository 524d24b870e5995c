"""Sorts a repository's test folders into layers, by their names or by asking the user."""

from typing import NamedTuple

from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import KINDS, TEST_ROOTS, kind_by_name

from .survey import Survey, is_app

CAUTIOUS = "integration"  # allows the most, so it raises the fewest false alarms
MOST_QUESTIONS = 12


class Layer(NamedTuple):
    path: str
    kind: str


def choose(survey: Survey, ask: bool) -> list[Layer]:
    """Prints and returns the layers. The one at "." holds whatever no other does."""
    kinds = {".": CAUTIOUS}
    asked = 0
    print("Layers:")
    for root in survey.roots:
        prefix = "" if root == "." else f"{root}/"
        inside = [path[len(prefix) :] for path in survey.test_files if path.startswith(prefix)]
        below = sorted({prefix + path.partition("/")[0] for path in inside if "/" in path})
        for path in [root, *(folder for folder in below if folder not in survey.roots)]:
            around = kinds[max((p for p in kinds if within(path, [p])), key=len)]
            kind, why = kind_by_name(path), "by its name"
            if is_app(path) and set(TEST_ROOTS).isdisjoint(path.split("/")):
                kind = ""
            is_main = path in (survey.tests_dir, *TEST_ROOTS)
            has_tests = path != root or any("/" not in name for name in inside)
            if not kind and ask and has_tests and inside and asked < MOST_QUESTIONS:
                asked += 1
                kind, why = _ask(path, around), "as you chose"
            elif not kind and is_main and inside:
                kind, why = CAUTIOUS, "picked cautiously, since its name does not say"
            if kind and (is_main or kind != around or why == "by its name"):
                kinds[path] = kind
                print(f"  {path} is {kind} ({why})")
    print(f"  {'any other' if len(kinds) > 1 else 'every'} folder is {kinds['.']}")
    return [Layer(path, kind) for path, kind in kinds.items()]


def _ask(path: str, default: str) -> str:
    import questionary

    choices = [questionary.Choice(f"{kind}: {KINDS[kind][0]}", kind) for kind in KINDS]
    question = questionary.select(f"Which layer are the tests in {path}?", choices, default=default)
    return str(question.unsafe_ask())

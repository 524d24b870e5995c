"""Sorts a repository's test folders into layers."""

import re
from typing import NamedTuple

from .survey import Survey

LOCAL = ["loopback", "database", "subprocess", "files"]
# Each kind of layer: what it means, what it allows, and the folder names that say so.
KINDS = {
    "unit": ("stays inside the process", [], "unit|unittests?|units|ut"),
    "contract": ("holds implementations to one behaviour", LOCAL, "contracts?"),
    "integration": ("may use anything on this machine", LOCAL, "integrations?|integ|it|functional"),
    "e2e": ("drives the whole application", LOCAL, "e2e|end_?to_?end|end2end|acceptance|system"),
}
CAUTIOUS = "integration"  # allows the most, so it raises the fewest false alarms
MOST_QUESTIONS = 12


class Layer(NamedTuple):
    path: str
    kind: str


def choose(survey: Survey, ask: bool) -> list[Layer]:
    kinds: dict[str, str] = {}
    asked = 0
    print("Layers:")
    for root in survey.roots:
        prefix = "" if root == "." else f"{root}/"
        inside = [path[len(prefix) :] for path in survey.test_files if path.startswith(prefix)]
        below = sorted({prefix + path.partition("/")[0] for path in inside if "/" in path})
        for path in [root, *(folder for folder in below if folder not in survey.roots)]:
            kind, why = _by_name(path), "by its name"
            has_tests = path != root or any("/" not in name for name in inside)
            if not kind and ask and has_tests and asked < MOST_QUESTIONS:
                asked += 1
                kind, why = _ask(path, kinds.get(root, CAUTIOUS)), "as you chose"
            elif not kind and path == root:
                kind, why = CAUTIOUS, "picked cautiously, since its name does not say"
            if kind and (path == root or kind != kinds[root] or why == "by its name"):
                kinds[path] = kind
                print(f"  {path} is {kind} ({why})")
    return [Layer(path, kind) for path, kind in kinds.items()]


def _by_name(path: str) -> str:
    name = re.sub(r"^tests?_|_tests?$", "", path.rpartition("/")[2].lower().replace("-", "_"))
    return next((kind for kind, (_, _, names) in KINDS.items() if re.fullmatch(names, name)), "")


def _ask(path: str, default: str) -> str:
    import questionary

    choices = [questionary.Choice(f"{kind}: {KINDS[kind][0]}", kind) for kind in KINDS]
    question = questionary.select(f"Which layer are the tests in {path}?", choices, default=default)
    return str(question.unsafe_ask())

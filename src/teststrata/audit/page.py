"""The audit as one page that needs nothing else. Its parts are in assets/."""

import base64
import hashlib
import html
import json
from collections.abc import Hashable
from pathlib import Path
from string import Template
from typing import Any

from pytest_teststrata.phrases import count

from . import summary
from .model import Audit
from .summary import Fact, Group

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("data.js", "parts.js", "sections.js", "page.js")


def render(audit: Audit) -> str:
    """The page, in ASCII, so that no encoding on its way can damage it."""
    facts = summary.facts(audit) if audit["tests"] else []
    groups = summary.groups(audit)
    style, script = _asset("page.css"), "\n".join(map(_asset, _SCRIPTS))
    page = Template(_asset("page.html")).substitute(
        repository=html.escape(_visible(audit["repository"])),
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        plain=html.escape(_visible(_plain(audit, facts, groups))),
        # Only a `<` can end the element that holds it, or start a comment there.
        data=json.dumps(_data(audit, facts, groups), separators=(",", ":")).replace("<", "\\u003c"),
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="ascii")


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _visible(value: Any) -> Any:
    """With escapes for what would be unseen or reorder its neighbours, however deep it lies."""
    if isinstance(value, str):
        if value.isprintable():
            return value
        text = value.replace("\r\n", "\n")
        return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)
    if isinstance(value, dict):
        return {key: _visible(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_visible(each) for each in value]
    return value


class _Table(dict[Hashable, int]):
    """Numbers each value once, so that the page need not repeat it."""

    def __missing__(self, value: Hashable) -> int:
        self[value] = number = len(self)
        return number


def _frozen(names: list[str] | None) -> tuple[str, ...] | None:
    return None if names is None else tuple(names)


def _data(audit: Audit, facts: list[Fact], groups: list[Group]) -> dict[str, Any]:
    """What data.js unpacks."""
    texts, kinds = _Table(), _Table()
    tests = []
    for test in audit["tests"]:
        path, _, name = test["id"].partition("::")
        lists = (test["markers"], test["allowed"], test["uses"], test["jobs"])
        online = test["online"] and test["in_plain_run"]
        traits = (test["claim"], test["outcome"], online, *map(_frozen, lists))
        seconds = None if test["seconds"] is None else round(test["seconds"], 5)
        tests.append((texts[path], _visible(name), test["line"], kinds[traits], seconds))
    numbers = {test["id"]: number for number, test in enumerate(audit["tests"])}
    causes = [
        (group.rule, _visible(group.cause), _places(group, texts, numbers)) for group in groups
    ]
    bulky = ("tests", "findings")
    return {
        **{key: _visible(value) for key, value in audit.items() if key not in bulky},
        "facts": _visible([fact._asdict() for fact in facts]),
        "texts": _visible(list(texts)),
        "kinds": _visible(list(kinds)),
        "tests": tests,
        "causes": causes,
    }


def _places(group: Group, texts: _Table, numbers: dict[str, int]) -> list[tuple[Any, ...]]:
    """Findings that differ only in their tests are one place."""
    places: dict[tuple[int, ...], list[int]] = {}
    for each in group.findings:
        words = (each["level"], each["path"], each["message"], each["detail"], each["source"])
        place = (each["line"], *(texts[text] for text in (*words, each["fix"])))
        places.setdefault(place, []).extend(numbers[id] for id in each["tests"] if id in numbers)
    return [(concerned, *place) for place, concerned in places.items()]


def _plain(audit: Audit, facts: list[Fact], groups: list[Group]) -> str:
    """For a viewer that runs no script, such as a mail program's preview."""
    lines = [f"Problem: {each['what']}\n    {each['do']}" for each in audit["problems"]]
    lines += ["\n    ".join([f"{fact.figure} {fact.text}", *fact.more]) for fact in facts]
    for group in groups[:20]:
        first = group.findings[0]
        lines.append(f"{group.level}: {group.cause}\n    {first['path']}:{first['line']}")
    if groups[20:]:
        lines.append(f"and {count(len(groups) - 20, 'more finding')}")
    return "\n\n".join(lines)

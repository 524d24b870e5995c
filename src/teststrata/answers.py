"""Reads answers as people type them. Each is kept as text until its question says what it is."""

import re
import sys
from pathlib import Path
from typing import Any

import yaml

from pytest_teststrata.policy.files import nearest

from . import template
from .errors import Refusal

Questions = dict[str, dict[str, Any]]
BOOLEANS = dict.fromkeys(["true", "yes", "y", "on", "1"], True)
BOOLEANS |= dict.fromkeys(["false", "no", "n", "off", "0"], False)
NOTHING = ("", "none", "null", "~")
# Answers that earlier versions stored, each with what has taken its place.
GONE = {
    "edition": 'to relax a rule, set it to "warn" under [rules] in policy.toml',
    "harness_stubs": "import from pytest_teststrata, which is an installed package",
}


def collect(pairs: list[str], file: Path | None, questions: Questions) -> dict[str, object]:
    """The answers of `--data-file` and `-d`, each checked and of its question's type."""
    known = answerable(questions)
    typed = _read(file) if file else {}
    for name in sorted(typed.keys() & GONE.keys() - known.keys()):
        print(f"teststrata: {file}: the answer {name} is gone, and was ignored", file=sys.stderr)
        del typed[name]
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise Refusal(f"-d {pair}: write it as KEY=VALUE")
        typed[name.strip()] = value
    answers = {}
    for name, given in typed.items():
        if name in ("_commit", "_src_path", "harness_pin"):
            continue  # another project's answers file serves as data
        if name in GONE.keys() - known.keys():
            raise Refusal(f"the answer {name} is gone, so leave it out; {GONE[name]}")
        if name not in known:
            raise Refusal(f"there is no question {name!r}; {nearest(name.lower(), known)}")
        try:
            answers[name] = _convert(given, known[name])
        except ValueError as error:
            raise Refusal(f"{name}: {error}") from None
    return answers


def answerable(questions: Questions) -> Questions:
    """The questions, without the values that the template only computes."""
    return {
        name: question
        for name, question in questions.items()
        if question.get("when") is not False
        if not (question.get("secret") and question.get("ask") is False)
    }


def _read(file: Path) -> dict[str, Any]:
    text = template.read_text(file)
    try:
        root = yaml.compose(text, yaml.BaseLoader)
        values = yaml.load(text, yaml.BaseLoader)  # which keeps 3.10 and "no" as they were typed
    except (yaml.YAMLError, RecursionError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        problem = getattr(error, "problem", None) or error
        raise Refusal(f"{file}:{line}: not valid YAML ({problem}); try quotes") from None
    if not values:
        return {}
    if not isinstance(root, yaml.MappingNode):
        raise Refusal(f"{file}: expected one `key: value` on each line")
    seen = set()
    for key, _ in root.value:
        if key.value in seen:
            raise Refusal(f"{file}:{key.start_mark.line + 1}: {key.value} is given twice")
        seen.add(key.value)
    return dict(values)


def _convert(value: Any, question: dict[str, Any]) -> object:
    kind = question.get("type", type(question.get("default", "")).__name__)
    if question.get("multiselect"):
        words = re.split(r"[\s,;]+", value.strip(" []")) if isinstance(value, str) else value
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            raise ValueError(f"expected a list such as [a, b], not {value!r}")
        return [_choose(w.strip("'\""), question) for w in words if w.lower() not in NOTHING]
    if kind in ("yaml", "json"):
        return value
    if not isinstance(value, str):
        raise ValueError(f"expected one value, not {value!r}; if it is text, put it in quotes")
    word = value.strip().lower()
    if kind == "bool":
        if word not in BOOLEANS:
            raise ValueError(f"{value!r} is neither yes nor no")
        return BOOLEANS[word]
    if kind == "int":
        if not re.fullmatch(r"-?[0-9]+", word):
            raise ValueError(f"{value!r} is not a whole number")
        return int(word)
    return _choose(value, question)


def _choose(value: str, question: dict[str, Any]) -> str:
    choices = question.get("choices")
    if not isinstance(choices, list | dict):
        return value
    listed = choices.values() if isinstance(choices, dict) else choices
    if not all(isinstance(choice, str) for choice in listed):
        return value  # a fork's richer form, which Copier checks
    by_word: dict[str, str] = {choice.lower(): choice for choice in listed}
    if value.strip().lower() not in by_word:
        raise ValueError(f"{value!r} is not one of {', '.join(listed)}")
    return by_word[value.strip().lower()]

"""What suggests that a text, which can't be followed, starts tests."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from .files import without_comments
from .model import Call, Context, Found, Unread, Wrote
from .unknown import TOKEN, in_full, shown

OTHER_RUNNER = "runs tests without calling pytest in sight"  # ends the reason of an `Unread`
TESTERS = r"pytest|py\.test|tox|nox|unittest|nosetests|nose2|stestr"
# The long patterns are compiled when they are first used, as a plain call of pytest needs none.
NAMES_TESTER = (
    rf"(?<![\w.-])(?:{TESTERS})(?:\.exe)?(?![\w/=~-]|[<>][=\d]|\.\w)"
    r"|\b(?:g?make|just|poe|task|invoke|hatch|pdm|pixi|rye|pipenv|manage\.py|setup\.py)\b"
    r"(?![/-])[^\n;&|]{0,80}?(?<![a-z])(?:test|check\b|cov|ci\b)"
    r"|(?<![a-z])(?:run)?tests?[\w-]{0,40}\.(?:sh|bash|ps1|bat|cmd)\b|\bruntests\b|\bscripts?/test"
)
NAMES_RUNNER = (
    r"(?m)(?:^|[;&|{(])[ \t]*(?:g?make|just|poe|task|invoke|(?:hatch|pdm|pixi|rye|pipenv) run)\b"
    r"|(?:^|[;&|{(]|\bbash|\bsh|\bcall)[ \t]*[\w./\\-]{1,200}\.(?:sh|bat|cmd)\b"
)
NAMES_TESTS = re.compile(r"(?<![a-z])(?:run|py|unit)?tests?(?![a-z])")
INSTALLING = r"\b(?:pip[3x]?|conda|mamba|uv|poetry|apt|apt-get) (?:install|add) [^\n;&|]*"
INSTALLERS = re.compile(r"install|download|get[-.]|conda|codecov|rustup|bootstrap")
SETS_UP = re.compile(
    r"activate|\binit\b|\bhook\b|env\b|envrc|vars\b|ssh-agent|profile|rc\b|conda|nvm|dbus-launch",
    re.IGNORECASE,
)
SUBCOMMANDS = set("test run exec up build bake start compose buildx -m -c".split())
LAUNCHERS = {"python", "source", ".", "node", "ruby", "perl"}


def names_tester(text: str) -> bool:
    """Whether it names a program that runs tests, other than to install it."""
    lines = without_comments(in_full(text)).replace("\\\n", " ")
    return bool(re.search(NAMES_TESTER, re.sub(INSTALLING, "", lines)))


def may_run_tests(text: str) -> bool:
    """For shell text: a task runner or another script may, whatever it is asked for."""
    return names_tester(text) or bool(re.search(NAMES_RUNNER, text))


def asks_for_tests(words: Sequence[str], context: Context) -> bool:
    """Whether a program's subcommand or target says so, as in `flask test` or `turbo run test`."""
    asked = [*words[1:2], *(b for a, b in pairwise(words) if a in ("run", "--target"))]
    form = r"(?:run[-_:]?)?(?:py|unit|nose)?test(?:s|ing)?(?:[-_:][\w:-]+)?"
    return any(w == "test" or (re.fullmatch(form, w) and not context.has(w)) for w in asked)


def tests_in(found: Iterable[Found], again: bool = True) -> bool:
    """Whether any of it may run tests. Without `again`, what only calls itself does not."""
    kept = (item for item in found if not isinstance(item, Wrote))
    return any(again or not (isinstance(i, Unread) and i.why.endswith("itself")) for i in kept)


def leads_to_tests(script: str, context: Context) -> bool:
    """For shell text whose place is not certain: only what is there to see counts."""
    if names_tester(script) or not re.search(r"make|just|poe|task|python|run |/|\.sh", script):
        return names_tester(script)
    found = context.script(script)
    return any(isinstance(i, Call) or (isinstance(i, Unread) and "tests" in i.why) for i in found)


def sets_up(text: str) -> bool:
    """Whether what is evaluated or sourced looks like `pyenv init -` or `venv/bin/activate`."""
    return bool(SETS_UP.search(in_full(text))) and not names_tester(text)


def is_installer(text: str) -> bool:
    """Whether it stands for what was downloaded, as in `curl ... | sh`, from no test's address."""
    fetched = re.match(r"(?:[<$]\(|`)?\s*(?:curl|wget)\b", in_full(text))
    addresses = " ".join(word for word in in_full(text).split() if "/" in word)
    return bool(fetched and TOKEN.fullmatch(text.strip()) and not NAMES_TESTS.search(addresses))


def quoted(words: Sequence[str]) -> str:
    """A command, for a message: its program, and none of the arguments, which may be secret.

    Only words that say which program is meant follow it, as in `docker run ... pytest`.
    """
    named = [re.split(r"[\s=]", words[0])[0]]
    for word in words[1:]:
        launched = named[-1] in LAUNCHERS or named[-2:] == ["python", "-m"]
        if not (word in SUBCOMMANDS or (launched and re.fullmatch(r"[^\s=-][^\s=]*", word))):
            break
        named.append(word)
    rest = " ".join(words[len(named) :]).split()
    tester = next((f" ... {word}" for word in rest if re.fullmatch(TESTERS, word)), "")
    return f"`{shown(' '.join(named))[:200]}{tester}`"

"""Takes the values of the environment and of ignored files, and other secrets, out of text."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from ..policy import git
from ..policy.files import text_of

MASK = "..."
# The options and settings whose value says only which tests run, or how pytest starts.
OPEN = frozenset(
    """
    -m -k -n -p -r -W --ignore --ignore-glob --deselect --doctest-glob --suite --strata-suite
    --services --numprocesses --dist --tb --color --import-mode --cov --cov-report --ds --junitxml
    --extra --group --python PYTHONPATH DJANGO_SETTINGS_MODULE
    python_files python_classes python_functions testpaths norecursedirs
    """.split()
)
# The end of a name that says that its value is a secret.
SECRET = (
    r"(?i:pass(?:word|wd|phrase)|secrets?|token|credentials?|authorization|signature|webhook"
    r"|(?:api|[_-])key|[_-](?:pass|pwd?|auth|dsn))(?![A-Za-z])"
)
MOST_BYTES = 64 * 1024  # of a file of settings
MOST_FILES = 500  # that git ignores; where there are more, the deepest are a program's output
# What is a secret by its place, whoever has set it. Each has one group, the secret itself.
PLACES = (
    r"://([^\s/@:]*:\S*|[^\s/]+)@",
    rf"""{SECRET}[\w-]*["'\]]* ?[=:] ?b?["']([^"'\n]+)["']""",
    rf"""(?:{SECRET}[\w-]*|[?&](?:key|sig))=([^\s"'&=,;)]+)""",
    rf"""--[\w-]*{SECRET}(?: |["'], ["'])([^\s"'-][^\s"']*)""",
    r"\b(?:Bearer|Basic) ([\w.~+/=-]{8,})",
)
# What is left on either side where pytest has shortened a value.
CUT_SHORT = r"(?<![\w-])[\w-]{4,}(?=\.{3})|(?<=\.{3})[\w-]{4,}"
SETTING = (
    r"""(?<![\w.-])([\w.-]+)(?:: \w+(?= = ))?["']?[ \t]*(?:[:?]?=|:)[ \t]*"""
    r"""(?:"([^"]*)"|'([^']*)'|(\S+))"""
)
# The variables that describe the machine or the job. Their values are common in ordinary text.
COMMON = (
    r"LANG\w*|TERM|TZ|PATH|USER(NAME)?|LOGNAME|HOSTNAME|\w*(BRANCH|JOB|STAGE)(_NAME)?|\w+_VERSION"
    r"|(LC|PYTEST|TOX|CONDA|VIRTUAL|CI|GITHUB|GITLAB|RUNNER|CIRCLE|BUILDKITE)_\w+"
)
# Everyone knows these values, and they are also the names of markers, folders and hosts.
DEFAULTS = "postgres mariadb rabbitmq password secret testing example 127.0.0.1".split()


class Secrets:
    """Knows the values of the environment and of the files that git ignores."""

    def __init__(self, root: Path, environment: Mapping[str, str] = os.environ) -> None:
        self.root = root
        self._names: dict[str, str] = {}  # what stands for each value
        self._seen: set[tuple[str, str]] = set()
        self._tracked = "\0".join(git.files(root, "--cached", env=environment))
        self.ignored = git.files(root, *git.IGNORED, env=environment)
        self.ignored.sort(key=lambda path: (".env" not in path, path.count("/")))
        self.learn(environment.items())
        self.learn_arguments(environment.get("PYTEST_ADDOPTS", "").split())
        above = (folder / ".env" for folder in root.parents if (folder / ".git").exists())
        for file in [*map(root.joinpath, self.ignored[:MOST_FILES]), root / ".env", *above]:
            self.learn(_settings_in(file))

    def learn(self, variables: Iterable[tuple[str, str]]) -> None:
        """Remember the values that may be secret, and the passwords of the URLs in them."""
        for name, value in (pair for pair in variables if pair not in self._seen):
            self._seen.add((name, value))
            passwords = re.findall(r"://[^\s/@:]*:(\S{6,})@", value)
            for password in (*passwords, *map(unquote, passwords)):
                if password not in DEFAULTS:
                    self._names.setdefault(password, MASK)
            for line in filter(lambda line: self._is_secret(name, line), value.splitlines()):
                for form in (line, repr(line)[1:-1]):
                    self._names.setdefault(form, f"${name}" if name.isidentifier() else MASK)

    def learn_arguments(self, words: Sequence[str]) -> None:
        """The same for the values in a command line."""
        for before, word in zip(["", *words], words, strict=False):
            name, equals, value = word.partition("=")
            if equals:
                self.learn([(name, value)])
                self.learn_arguments(value.split() if name == "PYTEST_ADDOPTS" else ())
            elif before.startswith("--") and not word.startswith("-"):
                self.learn([(before, word)])

    def _is_secret(self, name: str, value: str) -> bool:
        """False for a common word or a path: to hide one would only garble the text."""
        if len(value) < 6 or value in DEFAULTS or value in str(self.root):
            return False
        plain = len(value) < 8 or re.fullmatch(r"[a-z_]{,14}|/.*", value)
        is_open = plain or name in OPEN or re.fullmatch(COMMON, name)
        if is_open and not re.search(SECRET, f"_{name}"):
            return False
        return not (value in self._tracked or os.path.exists(self.root / value))

    def hide_values(self, text: str, spared: str = "") -> str:
        """Puts `$NAME` for each known value. What `spared` spells out is left as it is."""
        found = [value for value in self._names if value in text and value not in spared]
        pattern = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
        return re.sub(pattern, lambda match: self._names[match[0]], text) if found else text

    def hide(self, text: str, spared: str = "") -> str:
        """Also hides what only looks like a secret, such as the password in any URL."""

        def by_place(match: re.Match[str]) -> str:
            start, end = match.span(match.lastindex or 0)
            if text[start:end] in spared or re.fullmatch(r"\$\w+", text[start:end]):
                return match[0]
            return text[match.start() : start] + MASK + text[end : match.end()]

        def by_piece(match: re.Match[str]) -> str:
            ends = (v.startswith(match[0]) or v.endswith(match[0]) for v in self._names)
            return "" if any(ends) and match[0] not in spared else match[0]

        text = re.sub(CUT_SHORT, by_piece, self.hide_values(text, spared))
        return re.sub("|".join(PLACES), by_place, text)

    def public_text(self, path: str) -> str:
        """The text of a file that git tracks, which everyone who sees a report can read."""
        with suppress(TypeError):  # it comes from a test's mock of `open`
            return text_of(self.root / path) if f"\0{path}\0" in self._tracked else ""
        return ""


def _settings_in(file: Path) -> Iterator[tuple[str, str]]:
    """All of a .env file, and a module's constant strings; else those with a secret's name."""
    text = ""
    with suppress(TypeError):
        if os.path.isfile(file) and file.stat().st_size <= MOST_BYTES:
            text = text_of(file)
    if re.search(SECRET, f"_{file.name}") and len(text.split()) == 1:
        yield "", text.strip()
    for name, double, single, bare in re.findall(SETTING, text):
        is_a_constant = file.suffix == ".py" and name.isupper() and not bare
        if ".env" in file.name or is_a_constant or re.search(SECRET, f"_{name}"):
            yield name, double + single + bare

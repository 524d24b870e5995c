"""Reads from the tests' code what a CI job must provide: packages, variables and servers."""

import ast
import posixpath
import re
import sys
from collections.abc import Iterator

from hooks.repository.folders import conftests_of
from hooks.repository.pytest_config import Config
from hooks.repository.reading import read
from hooks.repository.requirement_lines import name_of
from pytest_teststrata.analysis.syntax import importable, parsed, strings_in

# Each plugin, with what calls for it in pytest's settings, and in the tests.
PLUGINS = {
    "pytest-cov": (r"--cov\b", ""),
    "pytest-xdist": (r"(?<!\S)-n ?(\d|auto|logical)|--numprocesses|--dist\b", ""),
    "pytest-timeout": (r"(?m)--timeout\b|^timeout ", r"mark\.timeout\b"),
    "pytest-django": (r"(?i)django_settings_module |--ds\b|--reuse-db", r"mark\.django_db\b"),
    "pytest-asyncio": (r"asyncio[-_]mode", r"mark\.asyncio\b"),
    "pytest-mock": (r"(?m)^mock_\w+ ", r"(?<!\w)mocker\.patch\b"),
    "pytest-env": (r"(?m)^env ", ""),
    "pytest-socket": (r"--disable-socket|--allow-hosts", ""),
    "pytest-rerunfailures": (r"--reruns\b", ""),
    "pytest-benchmark": (r"--benchmark-", ""),
    "pytest-randomly": (r"--randomly-", ""),
    "pytest-html": (r"--html\b", ""),
}
SERVERS = {
    "PostgreSQL": r"postgres(ql)?(\+\w+)?://|backends\.postg|(psycopg2?|asyncpg)\.connect\(",
    "MySQL": r"(mysql|mariadb)(\+\w+)?://|backends\.mysql",
    "Redis": r"rediss?://|\bredis\.(Strict)?Redis\(",
    "MongoDB": r"mongodb(\+srv)?://|\bpymongo\.MongoClient\(",
    "RabbitMQ": r"amqps?://",
}
MANIFEST = (r"\w*ManifestStaticFilesStorage\b", r"\bSTATIC_ROOT *=")
ALWAYS_SET = r"CI|HOME|PATH|PWD|USER|LANG|SHELL|VIRTUAL_ENV|(PYTEST|GITHUB|RUNNER)_\w+"
NOT_DISTRIBUTED = {*sys.stdlib_module_names, "__main__", "_pytest", "py", "pytest_teststrata"}


class CodeRequirements:
    """What some test files need, with their conftests and the modules that those import."""

    def __init__(self, tests: list[str], files: list[str]) -> None:
        self.imports: set[str] = set()  # of other distributions
        self.required: dict[str, str] = {}  # those that nothing guards, each with a file
        self.texts: dict[str, str] = {}
        self._variables: dict[str, str] = {}
        self._modules = importable(files)
        self._own = {name.partition(".")[0] for name in self._modules}
        self.tests = tests + conftests_of(tests, files)
        # Django finds its settings by a name in a string.
        settings = [p for p in files if re.search(r"(^|/)settings(/base)?\.py$", p)]
        self._follow(self.tests)
        self._follow(settings if "django" in self.imports else [], sure=False)

    def _follow(self, paths: list[str], sure: bool = True) -> None:
        """Reads the files and all that they import. `sure` says that they are always loaded."""
        waiting, seen = [(path, sure) for path in paths], set()
        while waiting:
            path, sure = entry = waiting.pop()
            if entry in seen or (path, True) in seen:
                continue
            seen.add(entry)
            text = self.texts[path] = read(path)
            tree = parsed(text)
            optional = re.findall(r"""importorskip\(\s*["']([\w.]+)""", text)
            for name, plain in [*_imports(tree, path), *((name, False) for name in optional)]:
                top = name.partition(".")[0]
                plain = plain and top not in optional
                waiting += [(found, sure and plain) for found in self._files_of(name, path)]
                if top.isidentifier() and top not in self._own and top not in NOT_DISTRIBUTED:
                    self.imports.add(top)
                    if sure and plain:
                        self.required.setdefault(top, path)
            for name in _variables(tree, path in self.tests) if "environ[" in text else ():
                self._variables.setdefault(name, path)

    def _files_of(self, name: str, importer: str) -> Iterator[str]:
        """The files of a module and its packages; of namesakes, the nearest to the importer."""
        parts = name.split(".")
        for end in range(1, len(parts) + 1) if parts[0] not in NOT_DISTRIBUTED else ():
            if found := self._modules.get(".".join(parts[:end])):
                yield max(found, key=lambda path: len(posixpath.commonprefix([path, importer])))

    def plugins(self, settings: Config) -> list[str]:
        """The pytest plugins that the settings or the tests call for."""
        said = "\n".join(f"{key} {value}" for key, value in settings.values.items())
        said = re.sub(r"""["',\[\]]""", " ", said)
        code = "\n".join(self.texts[path] for path in self.tests)
        found = [
            name
            for name, (setting, use) in PLUGINS.items()
            if re.search(setting, said) or (use and re.search(use, code))
        ]
        named = map(name_of, settings.words("required_plugins"))
        return list(dict.fromkeys(filter(None, [*found, *named])))

    def unset_variables(self, elsewhere: str) -> dict[str, str]:
        """The variables that are read with no default and never set, each with a file."""
        code = "\n".join(self.texts.values())

        def is_set(name: str) -> bool:
            quoted = rf"""["']{name}["']"""
            ways = rf"{quoted}(\] *=(?!=)|\s*[:,]| (not )?in )|\b{name}=|(get|getenv)\({quoted}"
            return bool(re.search(ways, code) or re.search(rf"\b{name}\b", elsewhere))

        return {
            name: path
            for name, path in sorted(self._variables.items())
            if not re.fullmatch(ALWAYS_SET, name) and not is_set(name)
        }

    def needs_collectstatic(self) -> bool:
        """Whether Django renders no page until `collectstatic` has listed the static files."""
        code = "\n".join(map(_without_comments, self.texts.values()))
        return all(re.search(sign, code) for sign in MANIFEST)

    def servers(self) -> dict[str, str]:
        """The servers whose address or client the code names, each with a file."""
        return {
            name: path
            for name, sign in SERVERS.items()
            for path in sorted(self.texts, key=lambda path: path in self.tests)
            if re.search(sign, _without_comments(self.texts[path]))
        }


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^\s*#.*", "", text)


def _imports(tree: ast.Module, path: str) -> Iterator[tuple[str, bool]]:
    """Each imported name, and whether it is imported whenever the file is."""
    waiting: list[tuple[ast.AST, bool]] = [(node, True) for node in tree.body]
    while waiting:
        node, plain = waiting.pop()
        if isinstance(node, ast.Import):
            yield from ((alias.name, plain) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.split("/")[: -node.level] if node.level else []
            base += [node.module] if node.module else []
            yield from ((".".join([*base, alias.name]), plain) for alias in node.names)
        elif (
            isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "pytest_plugins"
        ):
            yield from ((name, False) for name in strings_in(node.value))
        # A test's own import is as sure as the file's.
        sure = plain and getattr(node, "name", "").lower().startswith("test")
        for block in ("body", "orelse", "handlers", "finalbody"):
            waiting += [(inner, sure) for inner in getattr(node, block, ())]


def _variables(tree: ast.Module, in_tests: bool) -> Iterator[str]:
    """The names in `os.environ[...]`. Outside the tests, only what is read on import counts."""
    for statement in tree.body:
        for node in ast.walk(statement) if in_tests or isinstance(statement, ast.Assign) else ():
            if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
                name = str(node.slice.value)
                if name.isidentifier() and ast.unparse(node.value) in ("os.environ", "environ"):
                    yield name

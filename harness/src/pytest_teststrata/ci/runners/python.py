"""Python, and whether the repository's own code that it is given seems to start tests."""

from __future__ import annotations

import ast
import functools
import os
import posixpath
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...command_line import leading_options, taking
from ...policy.files import read_script, text_of
from .model import Context, Found
from .scripts import absent
from .signs import asks_for_tests, is_installer, may_run_tests, quoted, tests_in
from .unknown import TOKEN, unknown

# These are what their names say, even in the repository that holds their source.
TOOLS = "pytest py.test coverage tox nox pip build mypy black flake8 pylint sphinx twine".split()
# Patterns of this file are compiled when they are first used, as `python -m pytest` needs none.
STARTS_TESTS = (
    r"\b(?:_?pytest(?:\.config|['\"]\))?|unittest|\w*test|nose2?|tox|nox)"
    r"\.(?:cmdline|console_main|main|run)\b|\b(?:TextTest|Discover)Runner\b"
    r"|\bget_runner\(|\.run_tests\(|\w\.test\((?:[\d)'\"]|\w+=)|\bsh\.(?:pytest|tox|nox)\b"
    r"|(?:call_command|execute_from_command_line)\([^\n]{0,80}['\"]test['\"]"
)
ENTRIES = {"pytest.main", "pytest.console_main", "_pytest.config.main", "unittest.main"}
ENTRIES |= {"sh.pytest", "plumbum.cmd.pytest"}
STARTS_PROGRAMS = "subprocess os.system os.exec os.spawn os.popen runpy pexpect plumbum invoke"
TELLING = (
    r"""pytest|py\.test|unittest|nosetests|[tn]ox\b|sys\.executable|\.(?:sh|py)["' ]"""
    r"""|["' ](?:g?make|just|poe|task|invoke|hatch|pdm|pixi|rye|pipenv|python3?|\./\w+)["' /]"""
)
IMPORT = r"(?:^|[\n;])[ \t]*(?:from ([\w.]+) )?import (?:\(([^()]*)\)|([\w., ]+))"
ARITY = taking(1, "-W -X --check-hash-based-pycs") | taking("...", "-m -c")
MAX_MODULES, MAX_COMMANDS = 60, 40


def follow(words: Sequence[str], context: Context) -> Iterator[Found]:
    options, rest = leading_options(words[1:], ARITY)
    while rest[1:] and TOKEN.fullmatch(rest[0]) and rest[1].startswith("-"):
        options, rest = leading_options(rest[1:], ARITY)  # as in `python $FLAGS -m pytest`
    rest = rest or options.every("-m -c")
    if options.has("-m") and rest:
        file = None if rest[0] in TOOLS else module_file(rest[0], context, "__main__")
        if not file:
            yield from context.command([rest[0].removesuffix(".__main__"), *rest[1:]])
            return
        text = text_of(file)
    elif options.has("-c") or rest[:1] in ([], ["-"]):
        file, text = None, "".join(rest[:1]) if options.has("-c") else context.piped
        if TOKEN.fullmatch(text.strip()) and not is_installer(text):
            yield context.unread(f"{quoted(words)} runs code that is not known")
    else:
        name = posixpath.basename(rest[0])
        file = context.file(rest[0]) or context.file(f"{rest[0]}/__main__.py")
        if name == "setup.py" or (not file and name in ("manage.py", *TOOLS)):
            yield from context.command([name, *rest[1:]])
            return
        if not file:
            yield from absent(rest, context)
            return
        text = read_script(file)
    handed_on = file and _starts_programs(text) and may_run_tests(" ".join(rest[1:]))
    is_test = (
        re.search(r"(?m)^[ \t]*(?:(?:async )?def test|run_tests\()", text) and "__main__" in text
    )
    asked = file and asks_for_tests(rest, context)
    if handed_on or is_test or asked or starts_tests(text, file, context):
        yield context.unread(f"{quoted(words)} seems to start tests from Python code")


def module_file(module: str, context: Context, package: str = "__init__") -> Path | None:
    return _find(module, _tops(context), context, package)


def _tops(context: Context) -> list[str]:
    """The repository's folders that Python looks in."""
    given = context.env.get("PYTHONPATH", "").split(":")[:10]
    places = dict.fromkeys(context.locate(top) for top in (".", "src", "lib", *given))
    inside = (
        f"{context.root.as_posix()}/{place}"
        for place in places
        if not place.startswith(("/", ".."))
    )
    return list(filter(os.path.isdir, inside))


def _find(
    module: str, tops: Sequence[str], context: Context, package: str = "__init__"
) -> Path | None:
    path = module.replace(".", "/")
    places = (f"{top}/{path}{end}.py" for top in tops for end in ("", f"/{package}"))
    return next(filter(None, map(context.file, filter(os.path.isfile, places))), None)


def entry_starts_tests(target: str, context: Context) -> bool:
    """For `module` or `module:function`, as a console script or a task names it."""
    module = target.partition(":")[0].strip()
    files = {module_file(module, context), module_file(module, context, "__main__")} - {None}
    named = module.partition(".")[0] in ("pytest", "tox", "nox", "unittest")
    return named or any(starts_tests(text_of(file), file, context) for file in files)


def starts_tests(text: str, file: Path | None, context: Context) -> bool:
    """Whether this code seems to, or the repository's modules that it imports.

    Their imports count too while they stay in its folder: outside it is the product's code.
    """
    waiting, seen, tops = [(text, file)], {file}, _tops(context)
    for code, source in waiting:  # it grows
        beside = context.inside(source.parent.as_posix()) if source else context
        imports, direct, commands = _read(code)
        if direct or commands[MAX_COMMANDS:]:
            return True
        if any(_runs_tests(command, beside, context) for command in commands):
            return True
        if source and not (file and file.parent in source.parents):
            continue
        for module in imports[: 4 * MAX_MODULES] if len(seen) < MAX_MODULES else ():
            name = module.lstrip(".")
            near = source.parents[: max(1, len(module) - len(name))][-1:] if source else ()
            found = _find(name, [*(folder.as_posix() for folder in near), *tops], context)
            if found not in seen and found:
                seen.add(found)
                waiting.append((text_of(found).partition("\nif __name__ ==")[0], found))
    return False


def _runs_tests(command: str, beside: Context, context: Context) -> bool:
    if re.fullmatch(r"[\w./-]+\.(?:py|sh)", command):
        file = beside.file(command) or context.file(command)
        return file is not None and tests_in(context.command([file.as_posix()]), again=False)
    return tests_in(context.script(command), again=False)


def _starts_programs(text: str) -> bool:
    called = r"(?:run|call|system|\bsh|\bshell|cmd|_command)\("
    return any(word in text for word in STARTS_PROGRAMS.split()) or bool(re.search(called, text))


@functools.lru_cache(maxsize=256)
def _read(text: str) -> tuple[list[str], bool, list[str]]:
    """What it imports, whether it calls a test runner, and its texts that may be such commands."""
    imports: list[str] = []
    direct = False
    for package, wrapped, plain in re.findall(IMPORT, text):
        for name, alias in re.findall(r"([\w.]+)(?: as (\w+))?", wrapped or plain):
            dot = "." * bool(package.rpartition(".")[2])
            imports += [package or name, package + dot + name]
            direct |= name == "pytest" and bool(alias) and f"{alias}.main(" in text
    lines = (line for line in text.split("\n") if re.search("est|ox|ose|unner", line))
    code = "\n".join(line for line in lines if not line.lstrip().startswith("#"))
    direct = direct or bool(ENTRIES.intersection(imports) or re.search(STARTS_TESTS, code))
    commands: list[str] = []
    if not direct and re.search(TELLING, text) and _starts_programs(text):
        try:
            commands = [c for c in dict.fromkeys(_commands(parse(text))) if _is_telling(c)]
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            direct = may_run_tests(re.sub(r"""["'],\s*["']|(?m:^\s*(import|from) .*)""", " ", text))
    own = (name for name in imports if name.partition(".")[0] not in sys.stdlib_module_names)
    return list(dict.fromkeys(own)), direct, commands


def _is_telling(command: str) -> bool:
    script = r"(?:^|python3? |sh |uv run )[\w./-]+\.(?:py|sh)$|^(?:python3? |\./)[\w./-]"
    return may_run_tests(command.replace("-mpytest", "pytest")) or bool(re.search(script, command))


@functools.lru_cache(maxsize=4)
def parse(text: str) -> ast.Module:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(text)


def _commands(tree: ast.AST) -> Iterator[str]:
    """Each text and each list of words, as shell text. One that is kept for later may grow."""
    waiting = [(tree, False)]
    for node, given in waiting:  # it grows
        parts, more = list(ast.iter_child_nodes(node)), "" if given else f" {unknown('more')}"
        if isinstance(node, ast.Expr | ast.Compare):
            parts = [part for part in parts if not _is_text(part)]
        elif isinstance(node, ast.List | ast.Tuple) and node.elts:
            words = [_text(part) for part in node.elts]
            if not given and words[3:] and all(word.endswith(".py") for word in words):
                continue  # files to work on
            if not TOKEN.fullmatch(words[0]) or "-m" in words:
                yield shlex.join(words) + more
            if given or "install" in words:
                parts = [part for part in parts if "/" in _text(part) or not _is_text(part)]
                parts += node.elts[1:] * bool(TOKEN.fullmatch(words[0]) and "install" not in words)
            elif _is_text(node.elts[0]) and re.fullmatch(r"[\w-]+", words[0]):
                parts = parts[1:]
        elif _is_text(node):
            text = _text(node).strip()
            yield text if text.endswith((".py", ".sh")) else text + more
            continue
        is_call = isinstance(node, ast.Call)
        if is_call and any(getattr(part, "arg", "") == "cwd" for part in parts):
            first = next(_commands(parts[1]), "").removesuffix(f" {unknown('more')}")
            yield f"cd {unknown('cwd')}; {first}" if re.match("make|just|tox|nox", first) else ""
        if is_call and len(parts) > 2 and not isinstance(parts[1], ast.List):
            words = [_text(part) for part in parts[1:] if isinstance(part, ast.expr)]
            yield shlex.join(words) if _is_text(parts[1]) else ""  # as in `run("make", "all")`
        waiting += [(part, is_call) for part in parts]


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)


def _text(node: ast.AST) -> str:
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else unknown("a value")
    if isinstance(node, ast.JoinedStr):
        return "".join(map(_text, node.values))
    if isinstance(node, ast.FormattedValue):
        return _text(node.value)
    return "python" if getattr(node, "attr", "") == "executable" else unknown("a value")

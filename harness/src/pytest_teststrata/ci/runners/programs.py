"""Programs that are not followed: which of them may run tests out of sight."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence

from ...command_line import values_of
from ...policy.files import text_of
from . import containers
from .files import texts_of
from .model import Call, Context, Found, forgive
from .python import entry_starts_tests, module_file
from .signs import (
    NAMES_TESTS,
    OTHER_RUNNER,
    asks_for_tests,
    leads_to_tests,
    may_run_tests,
    names_tester,
    quoted,
    tests_in,
)
from .unknown import is_known, unknown

TESTERS = set(
    "unittest nose nosetests nose2 trial twisted.trial stestr testr green ward zope-testrunner "
    "zope.testrunner testtools.run xmlrunner ptw pytest-watch ctest ansible-test mutmut "
    "cosmic-ray".split()
)
OPAQUE = set(
    "bazel bazelisk pants buck2 please nix nix-shell nix-build ssh vagrant earthly dagger act spin "
    "scons rake chroot wsl devbox tmt moon nx lefthook waf pyb pybuild dpkg-buildpackage debuild "
    "rpmbuild conda-build rattler-build".split()
)
TEST_SUBCOMMAND = set("manage.py setup.py django-admin django meson ninja colcon".split())
# The module in which each finds its tasks.
TASKS = {"invoke": "tasks", "inv": "tasks", "fab": "fabfile", "doit": "dodo", "duty": "duties"}
TASKS["paver"] = "pavement"
# Their `test` is for another language.
FOREIGN = set("cargo go dotnet swift flutter dart mix zig deno playwright ng helm".split())
FOREIGN |= (NODE := {"npm", "yarn", "pnpm", "bun", "jlpm"})
# Their words are names or text, so `pytest` among them starts nothing.
INERT = set(
    "pip pip3 pipx uv poetry conda mamba micromamba apt apt-get apk brew yum dnf choco pacman git "
    "gh glab echo printf grep egrep rg sed awk cat ls cp mv rm ln mkdir touch chmod chown tar zip "
    "unzip head tail diff jq yq wc sort cut tr tee type hash which where whereis curl wget test "
    "ruff mypy pyright flake8 pylint black isort bandit codespell shellcheck shfmt dos2unix file "
    "stat coverage codecov codecovcli coveralls twine sphinx-build mkdocs copier cookiecutter "
    "virtualenv venv pip-compile pipdeptree pyenv asdf pkill pgrep killall alias man du rsync "
    "pre-commit createdb dropdb createuser psql mysql "
    "zizmor actionlint rmdir useradd usermod adduser chsh".split()
)
STARTERS = re.compile(
    r"(?:^|/)(?:pytest|py\.test|tox|nox|g?make|just|poe|task|pdm|hatch|rye|pixi|pipenv|uvx?|poetry"
    r"|coverage|python[\d.]*|bash|sh|docker)$|^\./|\.sh$"
)


def follow(words: Sequence[str], context: Context) -> Iterator[Found]:
    name = words[0]
    if words[1:] in (["--version"], ["--help"]) or name == "pytest_teststrata.gate":
        return
    if name in containers.PROGRAMS:
        yield from containers.follow(words, context)
    elif name == "find":
        yield from _find(words, context)
    elif name in TESTERS or (name in TEST_SUBCOMMAND and _has_test_command(words, context)):
        yield context.unread(f"{quoted(words)} {OTHER_RUNNER}")
    elif name in OPAQUE or _hides_tests(words, context):
        yield context.unread(f"{quoted(words)} starts commands that are not read")
    elif name not in INERT and (
        NAMES_TESTS.search(name)
        or (name not in FOREIGN and asks_for_tests(words, context))
        or _hands_on(words, context)
    ):
        yield context.unread(f"{quoted(words)} seems to start tests through an unknown program")


def _has_test_command(words: Sequence[str], context: Context) -> bool:
    aliases = re.findall(r"(?m)^(\w+) *=.*\b(?:py)?test *$", texts_of(["setup.cfg"], context))
    asked = {"test", "pytest", "ptr", *aliases}.intersection(words)
    return bool(asked) or asks_for_tests(words, context)


def _hides_tests(words: Sequence[str], context: Context) -> bool:
    name, action = words[0], "".join(words[1:2])
    if name in NODE:
        return _npm(words, context)
    if name in ("pre-commit", "pre_commit", "prek"):
        return _hooks(words, context)
    if name == "cibuildwheel":
        settings = [*values_of(words, "--config-file"), "pyproject.toml", "cibuildwheel.toml"]
        command = any(n.startswith("CIBW_TEST_COMMAND") and v for n, v in context.env.items())
        return command or "test-command" in texts_of(settings, context)
    if name in ("node", "ruby", "perl", "deno"):
        return names_tester(texts_of(words[1:], context))
    if name in TASKS:
        # Tasks may come from another file, or from a package, as in `from kit import testing`.
        text = text_of(module_file(TASKS[name], context))
        moved = re.match(r"-[crf]|--(coll|search|file|dir)", action) or not text
        if moved or re.search(r"(?m)^(?:from|import) .*test", text):
            return True
        return entry_starts_tests(TASKS[name], context)
    if name == "mise":
        tasks = texts_of(["mise.toml", ".mise.toml", ".config/mise.toml"], context)
        return action in ("run", "r") or bool(re.search(rf"tasks\W+{re.escape(action)}\W*]", tasks))
    if name == "git":  # as in `git submodule foreach pytest`
        return action in ("bisect", "submodule", "rebase") and _hands_on(words, context)
    if name in ("conda", "mamba"):
        return action in ("build", "mambabuild") and "--no-test" not in words
    if name == "poetry":  # the plugin of poe adds tasks to its commands
        if "poetry_command" in texts_of(["pyproject.toml"], context):
            found = context.command(["poe", *words[1:]])
            return any(isinstance(item, Call) for item in found)
        return action == "test"
    return (name not in INERT or name in ("test", "coverage")) and _is_script(name, context)


def _is_script(name: str, context: Context) -> bool:
    """Whether the project installs a command of this name, which seems to start tests."""
    pattern = rf"""(?m)^[ \t"']*{re.escape(name)}["']? *= *["']?([\w.]+:[\w.]+)"""
    for home in (context, context._replace(folder=".")):
        text = texts_of(["pyproject.toml", "setup.cfg", "setup.py"], home)
        if name in text and (entry := re.search(pattern, text)):
            return entry_starts_tests(entry[1], home)
    return False


def _hands_on(words: Sequence[str], context: Context) -> bool:
    """Whether some of its words, taken as a command, would run tests."""
    if {"install", "add", "uninstall"}.intersection(words[1:3]):
        return False
    for at, word in enumerate(words[1:40], 1):
        if STARTERS.search(word) and " " not in word:
            is_data = word.startswith("./") and not word.endswith(".sh")
            is_data = is_data and not text_of(context.file(word)).startswith("#!")
            found = () if is_data else context.command(words[at:])
        elif " " in word and may_run_tests(word):
            found = context.script(re.sub(r"^--[\w-]+=", "", word))
        else:
            continue
        if tests_in(found):
            return True
    return False


def _find(words: Sequence[str], context: Context) -> Iterator[Found]:
    for at, word in enumerate(words):
        if word in ("-exec", "-execdir"):
            end = next((n for n in range(at, len(words)) if words[n] in (";", "+")), len(words))
            found = unknown("what find finds")
            inner = context.inside(found) if word == "-execdir" else context
            command = [part.replace("{}", found) for part in words[at + 1 : end]]
            each = list(words[end:]) == [";"]
            yield from forgive(inner.command(command), "`find -exec` drops its exit code" * each)


def _npm(words: Sequence[str], context: Context) -> bool:
    home = context.inside((values_of(words, "--prefix --cwd -C --dir") or ["."])[0])
    homes = [home if home.file("package.json") else home._replace(folder=".")]
    if re.search(r" (?:-[rwF]\b|-ws|--recursive|--filter|(?:--)?workspace)", " ".join(words)):
        files = (*context.root.glob("*/package.json"), *context.root.glob("*/*/package.json"))
        homes += [home.inside(f.parent.as_posix()) for f in files if "node_modules" not in f.parts]
    return any(_npm_scripts(words, home) for home in homes[:50])


def _npm_scripts(words: Sequence[str], context: Context) -> bool:
    try:
        scripts = dict(json.loads(texts_of(["package.json"], context))["scripts"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
    asked = ["test" if word == "t" else word for word in words[1:]]
    if not is_known("".join(asked[:2])):
        asked = list(scripts)
    reached: set[str] = set()
    for word in asked:  # it grows, as scripts call others
        for name in {word, f"pre{word}", f"post{word}"}.intersection(scripts) - reached:
            reached.add(name)
            asked += re.findall(r"[\w:.-]+", str(scripts[name]))
            if "*" in str(scripts[name]) and re.search("run-[sp]|run-all", str(scripts[name])):
                asked += scripts
    return any(leads_to_tests(str(scripts[name]), context) for name in reached)


def _hooks(words: Sequence[str], context: Context) -> bool:
    if "run" not in words and words[1:] and not words[1].startswith("-"):
        return False
    root = context._replace(folder=".")
    given = values_of(words, "-c --config")
    text = texts_of(given, context) if given else texts_of([".pre-commit-config.yaml"], root)
    import yaml

    hooks: dict[str, str] = {}
    try:
        for repository in (yaml.load(text, yaml.BaseLoader) or {}).get("repos", ()):
            for hook in repository.get("hooks", ()):
                runs = "entry" in hook and hook.get("language") not in ("pygrep", "fail")
                command = " ".join([hook["entry"], *hook.get("args", ())]) if runs else ""
                hooks[hook.get("id", "")] = f"{hooks.get(hook.get('id', ''), '')}\n{command}"
    except (yaml.YAMLError, AttributeError, TypeError):
        return leads_to_tests(text, root)
    skipped = context.env.get("SKIP", "").split(",")
    chosen = [name for name in hooks if name in words] or set(hooks).difference(skipped)
    return any(leads_to_tests(hooks[name], root) for name in chosen)

"""Follows tox: which environments a command line chooses, and the commands of each."""

from __future__ import annotations

import contextlib
import posixpath
import re
from collections.abc import Callable, Hashable, Iterator

from ...command_line import Options, all_options, taking
from ...policy.files import InputError, text_of
from . import tox_config
from .branches import Ways, agreed, fits
from .files import listed
from .limits import Unreadable
from .model import Context, Found, doubt, forgive
from .tox_config import expand, generated, items
from .tox_values import ROOT, Env, Run
from .unknown import TOKEN, is_known, shown

ENV, FACTORS, LABELS, CONF = "-e --env", "-f --factors", "-m --labels", "-c --conf"
ARITY = {
    **taking("*", f"{FACTORS} {LABELS}"),
    **taking("?", f"{ENV} {CONF} --root -x --override --skip-env --workdir --runner --result-json"),
    **taking("?", "--hashseed --installpkg --colored -i --index-url --force-dep --stderr-color"),
    **taking("?", "--exit-and-dump-after -p --parallel -s --skip-missing-interpreters"),
    **taking("?", "--no-provision --discover"),
}
IDLE_OPTIONS = (
    "-h --help --help-ini --hi --version -n --notest -b --pkg-only --sdistonly -l --listenvs -a"
    " --listenvs-all --showconfig --devenv"
)
RUNNING = "run r run-parallel p legacy le exec e".split()
IDLE = "list l config c devenv d depends de quickstart q schema man".split()
PYTHON = re.compile(r"(py|pypy|cpython|graalpy)[\d.]*t?|[23]\.\d+t?")
CHANGES_COMMANDS = re.compile(r"commands|env_list|set_env|MemoryLoader|tox_extend_envs")


def follow(words: list[str], context: Context) -> Iterator[Found]:
    given, loose = all_options(words[1:], ARITY)
    action = loose.pop(0) if loose and loose[0] in RUNNING + IDLE else "run"
    if given.has(IDLE_OPTIONS) or action in IDLE:
        return
    skip = given.last("--skip-env", context.env.get("TOX_SKIP_ENV", ""))
    try:
        run = _prepare(given, loose, context)
        if action in ("exec", "e"):
            yield from _exec(run, (_chosen(run, given, []) or ["py"])[0])
            return
        for name in dict.fromkeys(_chosen(run, given, loose)):
            if not _skipped(name, skip):
                yield from doubt(_follow_name(run, name), _doubt(run, name, given))
    except Unreadable as error:
        yield context.unread(f"tox's configuration {error}")
    except InputError as error:
        yield context.unread(f"tox's configuration can't be used: {error.cause}")
    except RecursionError:
        yield context.unread("tox's configuration refers to itself without end")


def _doubt(run: Run, name: str, given: Options) -> str:
    """Why a plugin may make tox do something else with this environment than its file says."""
    home = run.context._replace(folder=run.config.folder)
    if CHANGES_COMMANDS.search(text_of(home.file("toxfile.py"))):
        return "toxfile.py may change what tox runs"
    tables = (table for key, table in run.config.sections.items() if key.startswith("gh-actions"))
    mapped = set(re.findall(r"[\w.]+", " ".join(str(v) for t in tables for v in t.values())))
    named = given.has(f"{ENV} {FACTORS} {LABELS}") or run.context.env.get("TOXENV")
    left = mapped and not (named or _has_python(name) or mapped.intersection(name.split("-")))
    if left and is_known(name) and run.context.env.get("GITHUB_ACTIONS"):
        return "[gh-actions] does not name this environment, so tox may leave it out"
    return ""


def _prepare(given: Options, loose: list[str], context: Context) -> Run:
    path = given.last(CONF, context.env.get("TOX_CONFIG_FILE", "")) or None
    config = tox_config.find(context, path)
    if config is None:
        raise Unreadable(f"is not in the repository, at `{shown(context.locate(path or '.'))}`")
    for text in context.env.get("TOX_OVERRIDE", "").split(";") + given.every("-x --override"):
        if not is_known(text.partition("=")[0]):
            raise Unreadable("is changed by an override that only the job knows")
        config.override(text)
    root = context.locate(given.last("--root")) if given.has("--root") else config.folder
    absolute = posixpath.normpath(posixpath.join(ROOT, root))
    return Run(config, context, absolute, loose + given.every("--"))


def _chosen(run: Run, given: Options, loose: list[str]) -> list[str]:
    env = run.context.env
    factors, labels = [*map(list, given.uses(FACTORS))], given.every(LABELS)
    if not given.has(ENV):
        factors = factors or [text.split(";") for text in [env.get("TOX_FACTORS")] if text]
        labels = labels or list(filter(None, env.get("TOX_LABELS", "").split(";")))
    if factors or labels:
        return _filtered(run, factors, labels)
    names = expand(",".join(given.every(ENV)) or env.get("TOX_ENV") or env.get("TOXENV", ""))
    if "ALL" in names:
        return _declared(run)
    # A word that is not known may be `-e` with any name.
    names = names or [word for word in loose if TOKEN.fullmatch(word)]
    return names or _listed(run) + _mapped(run) or ["py"]


def _core(run: Run, section: str, key: str) -> object:
    env = Env(run, "", lambda _: False)
    value = run.config.sections.get(section, {}).get(key)
    if not isinstance(value, str):
        return env.resolve(value)
    return env.text(re.sub(r"#.*", "", value).replace("\\\n", ""))


def _listed(run: Run) -> list[str]:
    value = _core(run, "tox", "envlist")
    names = expand(value) if isinstance(value, str) else generated(listed(value))
    return names + expand(",".join(run.config.added.get(("tox", "envlist"), [])))


def _table(value: object) -> dict[str, list[str]]:
    """Lists of environments by name, from TOML's table or from lines with an equals sign."""
    if isinstance(value, str):
        lines = (line.partition("=") for line in value.split("\n"))
        return {name.strip(): expand(names) for name, _, names in lines}
    return {name: generated(names) for name, names in items(value)}


def _mapped(run: Run) -> list[str]:
    """Those that the plugin tox-gh runs for some Python, which need not be on the list."""
    return [name for names in _table(_core(run, "gh", "python")).values() for name in names]


def _declared(run: Run) -> list[str]:
    names = [*_listed(run), *run.config.envs, *run.config.templates]
    factors = {factor for name in names for factor in name.split("-")}
    groups = (group.replace("!", "") for group in run.config.conditions())
    names += [group for group in groups if not factors.issuperset(group.split("-"))]
    return [name for name in dict.fromkeys(names) if not name.startswith(".")]


def _filtered(run: Run, uses: list[list[str]], labels: list[str]) -> list[str]:
    declared = _declared(run)
    names = [
        name for label in labels for name in _table(_core(run, "tox", "labels")).get(label, [])
    ]
    for name in declared if labels else ():
        names += [name] * bool(set(labels) & set(Env(run, name, lambda _: False).names("labels")))
    names += [label for label in labels if not is_known(label)]
    for use in uses:
        for group in expand("-".join(use)):
            parts = group.split("-")
            sure = "-".join(filter(is_known, parts))
            envs = (Env(run, name, lambda _: False) for name in declared)
            meeting = [env.name for env in envs if not sure or env.meets(sure)]
            names += meeting if is_known(group) else _with_open_factors(meeting, parts)
    return names


def _with_open_factors(names: list[str], parts: list[str]) -> list[str]:
    """The names, with each factor that `-f py$X` may stand for spelled as the job spells it."""
    for part in (part for part in parts if not is_known(part)):
        # One that is wholly unknown is a Python's, if any name has such a factor.
        pythons = TOKEN.fullmatch(part) and any(map(_has_python, names))
        names = [
            "-".join((*factors[:at], part, *factors[at + 1 :]))
            for factors in (name.split("-") for name in dict.fromkeys(names))
            for at, factor in enumerate(factors)
            if fits(part, factor) and (not pythons or PYTHON.fullmatch(factor) or len(factors) < 2)
        ]
    return names


def _has_python(name: str) -> bool:
    return any(map(PYTHON.fullmatch, name.split("-")))


def _skipped(name: str, pattern: str) -> bool:
    # A repeated group can take for ever to match, so such a pattern skips nothing.
    if pattern and is_known(name) and not re.search(r"\)[*+{]", pattern):
        with contextlib.suppress(re.error, OverflowError):
            return bool(re.match(pattern, name))
    return False


def _follow_name(run: Run, name: str) -> Iterator[Found]:
    context = run.context.through(f"tox -e {shown(name)}")
    if is_known(name):
        yield from _follow_env(run, name, name, context)
        return
    names = [other for other in _declared(run) if fits(name, other)]
    parts = name.split("-")
    if not names:
        factors = {f.lstrip("!") for group in run.config.conditions() for f in group.split("-")}
        for at, part in enumerate(parts):
            fitting = sorted(factor for factor in factors if fits(part, factor))
            names += ["-".join((*parts[:at], factor, *parts[at + 1 :])) for factor in fitting]
    if not names or any(map(_has_python, names)) or not all(map(is_known, names)):
        names.append(name)  # tox takes a Python that its file does not name
    yield from agreed((_follow_env(run, other, name, context) for other in names), name, context)


def _follow_env(run: Run, name: str, label: str, context: Context) -> Iterator[Found]:
    def read(ask: Callable[[Hashable], bool]) -> list[tuple[Context, list[str], str]]:
        env = Env(run, name, ask, label)
        commands = list(env.commands())
        # A plugin may define it.
        if not (commands or _has_python(name) or not is_known(name) or name in _declared(run)):
            raise Unreadable(f"has no environment `{name}`")
        inner = _inside(env, context)
        return [(inner, [env.real(word) for word in words], why) for words, why in commands]

    ways = Ways(read)
    done = []
    for commands in ways:
        for inner, words, why in commands:
            if (inner, words, why) not in done:
                done.append((inner, words, why))
                yield from forgive(inner.command(words), why)
    if not ways.whole:
        raise Unreadable("has too many branches to follow")


def _inside(env: Env, context: Context) -> Context:
    variables = {name: env.real(value) for name, value in env.variables().items()}
    return context.inside(env.real(env.folder()))._replace(env=variables)


def _exec(run: Run, name: str) -> Iterator[Found]:
    context = run.context.through(f"tox -e {shown(name)}")
    env = Env(run, name, lambda _: False)
    if run.posargs:
        yield from _inside(env, context).command(run.posargs)

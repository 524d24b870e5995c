"""Programs that only start the command that follows their own options."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...command_line import Options, leading_options
from ...policy.files import text_of
from .model import Context, Found
from .signs import quoted
from .unknown import TOKEN, unknown
from .variables import variables_in


class Wrapper(NamedTuple):
    valued: str = ""  # its options that take a value
    operands: int = 0  # before the command
    folder: str = ""  # options that name the folder to run in
    shell: str = ""  # options whose value is shell text
    module: str = ""  # options after which comes a Python module
    variables: str = ""  # options that name a file of variables


UV = (
    "--with -w --with-editable --with-requirements --python -p --extra --no-extra --group "
    "--no-group --only-group --package --project --from --index --default-index --index-url -i "
    "--extra-index-url --find-links -f --index-strategy --keyring-provider --resolution "
    "--prerelease --fork-strategy --exclude-newer --exclude-newer-package --link-mode "
    "--config-setting -C --config-settings-package --no-build-isolation-package --no-build-package "
    "--no-binary-package --upgrade-package -P --reinstall-package --refresh-package --cache-dir "
    "--python-preference --python-platform --color --config-file --allow-insecure-host "
    "--constraints -c --build-constraints -b --overrides --torch-backend"
)
UVX = Wrapper(UV, folder="--directory", variables="--env-file")
CONDA = Wrapper("-n --name -p --prefix -r --root-prefix -e --env -a --attach", folder="--cwd")
COVERAGE = Wrapper(
    "--rcfile --source --include --omit --data-file --context --concurrency --debug --save-signal",
    module="-m --module",
)
MPI = Wrapper("-n -np -c -H -host --host -hostfile --hostfile -x --map-by --bind-to")
TIMEOUT = Wrapper("-s --signal -k --kill-after", 1)
WRAPPERS = {
    "uv run": UVX._replace(module="-m --module"),
    **dict.fromkeys(("uvx", "uv tool run"), UVX),
    "pipx run": Wrapper("--spec --python --pip-args --index-url -i --with"),
    "poetry run": Wrapper("-P --project", folder="-C --directory"),
    "poetry poe": Wrapper("-P --project", folder="-C --directory"),
    **dict.fromkeys(("conda run", "mamba run", "micromamba run"), CONDA),
    "coverage run": COVERAGE,
    "slipcover": Wrapper("--out --source --omit --fail-under --threshold", module="-m"),
    "memray run": Wrapper("-o --output", module="-m"),
    "cProfile": Wrapper("-o -s", module="-m"),
    "dotenv run": Wrapper("-q --quote -e --export", variables="-f --file"),
    "env": Wrapper("-u --unset", folder="-C --chdir", shell="-S --split-string"),
    "sudo": Wrapper("-u --user -g --group -p --prompt", folder="-D --chdir"),
    "time": Wrapper("-f --format -o --output"),
    **dict.fromkeys(("timeout", "gtimeout"), TIMEOUT),
    "nice": Wrapper("-n --adjustment"),
    "ionice": Wrapper("-c --class -n --classdata"),
    "stdbuf": Wrapper("-i -o -e"),
    "unshare": Wrapper(folder="-w --wd"),
    "faketime": Wrapper("-p --date-prog", 1),
    "taskset": Wrapper(operands=1),
    "flock": Wrapper("-w --timeout -E", 1, shell="-c --command"),
    "xvfb-run": Wrapper(
        "-s --server-args -n --server-num -e --error-file -f --auth-file -p --xauth-protocol "
        "-w --wait"
    ),
    "xwfb-run": Wrapper("-c --compositor -s --server-args -n --server-num -e --error-file"),
    "dbus-run-session": Wrapper("--config-file --dbus-daemon"),
    "retry": Wrapper("-t --times --tries -d --delay -s --sleep -u --until -w --while -m -x"),
    "xargs": Wrapper("-n --max-args -P --max-procs -I -L -d --delimiter -a --arg-file -s -E"),
    **dict.fromkeys(("mpirun", "mpiexec"), MPI),
    **dict.fromkeys("nohup setsid exec command chronic unbuffer catchsegv".split(), Wrapper()),
    **dict.fromkeys("caffeinate arch winpty eatmydata valgrind dbus-launch".split(), Wrapper()),
    **dict.fromkeys(("pyenv exec", "ddtrace-run", "opentelemetry-instrument"), Wrapper()),
}
RUN_PYTHON_FILES = {"coverage run", "slipcover", "memray run", "cProfile"}


def unwrapped(words: Sequence[str], context: Context) -> Iterator[Found] | None:
    """None if it is no wrapper, or one with a subcommand that starts nothing."""
    for name, wrapper in WRAPPERS.items():
        program, *subcommands = name.split()
        if program != words[0]:
            continue
        valued = f"{wrapper.valued} {wrapper.folder} {wrapper.shell} {wrapper.variables}"
        options, rest = leading_options(words[1:], valued)
        for subcommand in subcommands:
            if rest and TOKEN.fullmatch(rest[0]) and program != "coverage":
                return iter([context.unread(f"{quoted(words)} has a subcommand that is not known")])
            if rest[:1] != [subcommand]:
                break
            more, rest = leading_options(rest[1:], valued)
            options += more
        else:
            if wrapper.operands:
                more, rest = leading_options(rest[wrapper.operands :], valued)
                options += more
            return _start(name, options, rest, context)
    return None


def _start(name: str, options: Options, rest: list[str], context: Context) -> Iterator[Found]:
    wrapper = WRAPPERS[name]
    for folder in options.every(wrapper.folder):
        context = context.inside(folder)
    for file in options.every(wrapper.variables) or [".env"] * (name == "dotenv run"):
        variables = variables_in(text_of(context.file(file)))
        kept = name != "dotenv run" or options.has("--no-override")
        context = context.setting({**variables, **context.env} if kept else variables)
    if name == "env":
        dropped = (
            context.env if options.has("-i --ignore-environment") else options.every("-u --unset")
        )
        context = context._replace(env={n: v for n, v in context.env.items() if n not in dropped})
    if name == "sudo" and not options.has("-E --preserve-env"):
        context = context._replace(env={})
    while name in ("env", "sudo") and rest and re.match(r"\w+=", rest[0]):
        variable, _, value = rest.pop(0).partition("=")
        context = context.setting({variable: value})
    if options.has(wrapper.shell):
        yield from context.script(f'{options.last(wrapper.shell)} "$@"', rest)
        return
    if name == "retry" and rest and rest[0].isdigit():
        rest = rest[1:]
    if not rest:
        if name == "coverage run":
            yield from _configured_coverage(options.last("--rcfile"), context)
        return
    if name == "xargs":
        mark, fed = options.last("-I") or "{}" * options.has("-i"), unknown("the input of xargs")
        rest = [word.replace(mark, fed) for word in rest] if mark else [*rest, fed]
    if name == "poetry poe":
        rest = ["poe", *rest]
    if name in ("uvx", "uv tool run", "pipx run"):
        rest[0] = re.split(r"[@=<>~\[]", rest[0])[0]
    is_script = options.has("--script") or re.search(r"\.py$|^-$", rest[0])
    if options.has(wrapper.module):
        rest = ["python", "-m", *rest]
    elif name in RUN_PYTHON_FILES or (name.endswith(" run") and is_script):
        rest = ["python", *rest]
    yield from context.command(rest)


def _configured_coverage(file: str, context: Context) -> Iterator[Found]:
    """A bare `coverage run` takes its command from coverage's settings."""
    for path in [file] if file else (".coveragerc", "setup.cfg", "tox.ini", "pyproject.toml"):
        setting = r"""(?m)^(?:run\.)?command_line *= *(["']?)(\S.*?)\1(?: +#.*| *)$"""
        if found := re.search(setting, text_of(context.file(path))):
            yield from context.script(f"coverage run {found[2]}")
            return
    yield context.unread("`coverage run` names no command, and none was found in its settings")

"""Docker. A command is followed into a container only if the repository's files settle it all."""

from __future__ import annotations

import json
import posixpath
import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from ...command_line import Options, leading_options, values_of
from ...policy.files import text_of
from .files import texts_of
from .model import Call, Context, Found, Unread
from .signs import NAMES_TESTS, leads_to_tests, may_run_tests, names_tester, quoted, tests_in
from .unknown import is_known, unknown
from .variables import variables_in

PROGRAMS = {"docker", "podman", "docker-compose", "podman-compose"}
GLOBAL = (
    "-f --file -p --project-name --profile --env-file --project-directory --progress -H --ansi "
    "--context --log-level"
)
RUN = (
    "-e --env --env-file -v --volume --mount -p --publish -w --workdir -u --user --name --network "
    "--net --link --platform --entrypoint -h --hostname -l --label --add-host --restart --shm-size"
)
SERVICES = re.compile(
    r"(?:^|/)(?:postgres|postgis|mysql|mariadb|redis|valkey|mongo|rabbitmq|memcached|minio|nginx"
    r"|elasticsearch|opensearch|localstack|azurite|kafka|clickhouse|mssql|hadolint|registry"
    r"|pg_isready|psql|createdb|qemu-user-static|binfmt)(?![a-z_])"
)
CHORES = re.compile(
    r"lint|shellcheck|trivy|grype|syft|gitleaks|trufflehog|semgrep|sonar|sphinx|mkdocs|pandoc"
    r"|pyinstaller|fpm\b|cosign|buf\b|openapi|swagger"
)
# Programs whose words tell all that they do.
PLAIN = re.compile(
    r"(?:/usr)?(?:/bin/)?(?:(?:ba)?sh|python[\d.]*|uv|pip3?|poetry|make|ruff|mypy|flake8|black|isort"
    r"|pylint|alembic|coverage|auditwheel|curl|wget|cat|ls|cp|rm|touch|mkdir|chown|echo|npm|bunx?|npx)"
)
COMPOSE_FILES = [
    f"{name}{extra}.{end}"
    for extra in ("", ".override")
    for name in ("compose", "docker-compose")
    for end in ("yaml", "yml")
]


def follow(words: Sequence[str], context: Context) -> Iterator[Found]:
    options, rest = leading_options(words[1:], GLOBAL)
    compose = words[0].endswith("compose") or rest[:1] == ["compose"]
    if rest and rest[0] in ("compose", "buildx", "container", "image"):
        options, rest = leading_options(rest[1:], GLOBAL)
    action = "".join(rest[:1])
    files = options.every("-f --file") or context.env.get("COMPOSE_FILE", "").split(":")
    files = [file for file in files if file] or list(filter(context.file, COMPOSE_FILES))
    if action in ("run", "exec"):
        if compose and not options.has("--project-directory"):
            found = _in_service(rest, files, context)
            if any(isinstance(item, Call) for item in found):
                yield from found
                return
        hides = _starts_tests(rest, texts_of(files * compose, context), context)
    elif action == "up" and not {"-d", "--detach", "--wait"}.intersection(rest):
        hides = True
    elif compose and action in ("build", "up", "start"):
        text = texts_of(files, context)
        recipes = re.findall(r"dockerfile: *[\"']?([\w./-]+)", text)
        recipes += ["Dockerfile"] * ("build:" in text)
        hides = names_tester(text) or _builds_tests(texts_of(recipes, context), context)
    elif action == "build":
        places = (f"{at}/{name}" for at in rest[1:] for name in ("Dockerfile", "Containerfile"))
        recipes = values_of(rest, "-f --file") or list(places)
        text = texts_of(recipes, context) + context.piped
        if values_of(rest, "-f --file") and not is_known(recipes[0]):
            text = _recipes(context)
        hides = _builds_tests(text, context)
    elif action in ("bake", "start"):
        hides = bool(NAMES_TESTS.search(" ".join(rest)))
    else:
        hides = not is_known(action)
    if hides:
        yield context.unread(f"{quoted(words)} starts commands that are not read")


def _recipes(context: Context) -> str:
    """Those near the root, for when it is not certain which one an image was built from."""
    files = (f for up in range(3) for f in context.root.glob("*/" * up + "*[DC]o*erfile*"))
    return texts_of([file.as_posix() for file in islice(files, 50)], context)


def _builds_tests(recipe: str, context: Context, steps: str = "RUN|CMD|ENTRYPOINT") -> bool:
    lines = re.findall(rf"(?m)^[ \t]*(?:{steps}) (?:--\S+ )*(.*)", recipe.replace("\\\n", " "))
    commands = (re.sub(r'[][,"]', " ", line) if line[:1] == "[" else line for line in lines)
    named = "RUN" in steps and "<<" in recipe and names_tester(recipe)
    return named or any(leads_to_tests(command, context) for command in commands)


def _starts_tests(words: Sequence[str], services: str, context: Context) -> bool:
    """As against a server, a question to one, a linter, or a command that is seen to start none."""
    options, started = leading_options(words[1:], RUN)
    image, command = "".join(started[:1]), [*options.every("--entrypoint"), *started[1:]]
    if any(map(SERVICES.search, started[:2])):
        return may_run_tests(" ".join(command)) or bool(NAMES_TESTS.search(image))
    detached = words[0] == "run" and options.has("-d --detach")
    plain = command and PLAIN.fullmatch(command[0])
    if not (detached or plain or CHORES.search(image)) or NAMES_TESTS.search(image):
        return True
    # A bare shell reads its commands from elsewhere, and the image may hold any module or script.
    hidden = not command[1:] or not all(map(PLAIN.fullmatch, values_of(command, "-m")))
    asked = any(NAMES_TESTS.search(word) for word in command if not word.startswith("/"))
    if plain and not detached and (hidden or asked):
        return True
    if tests_in(context._replace(mount=(unknown("its folder"), ".")).command(command)):
        return True
    steps = "ENTRYPOINT" if command else "ENTRYPOINT|CMD"
    entered = "entrypoint" in services and names_tester(services)
    return words[0] == "run" and (entered or _builds_tests(_recipes(context), context, steps))


def _in_service(words: Sequence[str], files: Sequence[str], context: Context) -> list[Found]:
    """Empty, unless the service is built here and works in the folder that it is built from."""
    options, rest = leading_options(words[1:], RUN)
    if not (rest[1:] and files and all(map(context.file, files))):
        return []
    import yaml

    try:
        # This loader builds only text, lists and tables, and passes over tags such as `!reset`.
        documents = [yaml.load(text_of(context.file(file)), yaml.BaseLoader) for file in files]
        parts = [document["services"].get(rest[0], {}) for document in documents]
        home = context.inside(posixpath.dirname(files[0]))
        inner, entrypoint = _container(parts, options, home)
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError):
        return []  # it is not of the shape that can be followed
    found = inner.through(f"docker compose {words[0]} {rest[0]}").command(
        [*entrypoint, *rest[1:]] if words[0] == "run" else rest[1:]
    )
    return [_outside(item, inner) for item in found if isinstance(item, Call | Unread)]


def _outside(item: Call | Unread, inner: Context) -> Found:
    """A call, with its paths as they are outside the container."""
    if isinstance(item, Unread):
        return item
    mount = re.compile(rf"(?:^|(?<==)){re.escape(inner.mount[0])}(?=/|$)")
    folder = inner._replace(folder=inner.mount[1]).absolute()
    return item._replace(words=tuple(mount.sub(lambda _: folder, word) for word in item.words))


def _container(parts: list[Any], options: Options, home: Context) -> tuple[Context, list[str]]:
    """Where its command runs, and its entry point. Raises ValueError if that is not certain."""
    service = {key: value for part in parts for key, value in part.items()}
    build: dict[str, Any] = {}
    for given in (part["build"] for part in parts if "build" in part):
        build.update({"context": given} if isinstance(given, str) else given)
    source = home.inside(build.get("context", "."))
    recipe = text_of(source.file(build.get("dockerfile", "Dockerfile")))
    if not (build and recipe) or "extends" in service or "<<" in service:
        raise ValueError
    folder, mount, entrypoint, env = _image(recipe, build.get("target"))
    volumes = [volume for part in parts for volume in part.get("volumes", [])]
    for volume in volumes + options.every("-v --volume"):
        pair = (
            volume.split(":") if isinstance(volume, str) else [volume["source"], volume["target"]]
        )
        if pair[0].startswith((".", "/")) and pair[1:] and home.locate(pair[0]) == source.folder:
            mount = posixpath.normpath(pair[1])
    for part in parts:
        named = part.get("env_file", [])
        for file in [named] if isinstance(named, str) else named:
            env |= variables_in(text_of(home.file(file if isinstance(file, str) else file["path"])))
    for given in [*(part.get("environment", []) for part in parts), options.every("-e --env")]:
        pairs = given.items() if isinstance(given, dict) else (v.partition("=")[::2] for v in given)
        env |= {n: v if v and "$" not in v else unknown(f"${n}") for n, v in pairs}
    folder = [
        folder,
        *filter(None, [service.get("working_dir")]),
        *options.every("-w --workdir"),
    ][-1]
    entry = [service.get("entrypoint", entrypoint), *options.every("--entrypoint")][-1]
    entrypoint = shlex.split(entry) if isinstance(entry, str) else entry
    spelled = " ".join([folder, *entrypoint])
    if mount in ("", "/") or not f"{folder}/".startswith(f"{mount}/") or "$" in spelled:
        raise ValueError
    return home._replace(env=env, mount=(mount, source.folder)).inside(folder), entrypoint


def _image(recipe: str, target: str | None) -> tuple[str, str, list[str], dict[str, str]]:
    """Its working folder, where it copies all the sources to, its entry point and variables."""
    stages: dict[str, tuple[str, str, list[str], dict[str, str]]] = {}
    name = ""
    lines = re.sub(r"(?m)^[ \t]*#.*\n", "", recipe).replace("\\\n", " ")
    for instruction, text in re.findall(
        r"(?im)^[ \t]*(FROM|WORKDIR|COPY|ADD|ENTRYPOINT|ENV) (.*)", lines
    ):
        instruction = instruction.upper()
        words = [word for word in text.split() if not re.match("--(?!from)", word)]
        if instruction == "FROM":
            name = words[-1]
            stages[name] = stages.get(words[0], ("/", "", [], {}))
        folder, mount, entrypoint, env = stages[name]
        if instruction == "WORKDIR":
            folder = posixpath.normpath(posixpath.join(folder, words[0]))
        elif instruction in ("COPY", "ADD") and words[:-1] in (["."], ["./"]):
            mount = posixpath.normpath(posixpath.join(folder, words[-1]))
        elif instruction == "ENTRYPOINT":
            entrypoint = json.loads(text)
        elif instruction == "ENV":
            pairs = shlex.split(text) if "=" in words[0] else ["=".join(text.split(None, 1))]
            env = env | variables_in("\n".join(pairs))
        stages[name] = folder, mount, entrypoint, env
    return stages[target or name]

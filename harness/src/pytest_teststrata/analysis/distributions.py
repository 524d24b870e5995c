"""What a distribution brings along, and the names by which it is imported.

Both are asked of distributions that may not be installed, so each has several sources.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..policy.files import InputError, parse_toml, read_text

if TYPE_CHECKING:
    from importlib.metadata import Distribution

REQUIREMENT = re.compile(r"\s*([A-Za-z0-9][\w.-]*)\s*(?:\[([^\]]*)\])?")
FOR_EXTRA = re.compile(r"""\bextra\s*==\s*["']([^"']+)""")
AFFIX = re.compile(r"^(python-|py-?)|-(python|py|binary|bin|cpu|gpu|client|sdk)$")
MAX_LOCK_BYTES = 64 * 1024 * 1024
# Names that can't be told from the distribution's.
IMPORTED_AS = {
    "apache-airflow": "airflow",
    "attrs": "attr",
    "beautifulsoup4": "bs4",
    "biopython": "bio",
    "django-cors-headers": "corsheaders",
    "django-filter": "django_filters",
    "djangorestframework": "rest_framework",
    "dnspython": "dns",
    "gitpython": "git",
    "google-api-python-client": "googleapiclient",
    "graphql-core": "graphql",
    "grpcio": "grpc",
    "llama-index-core": "llama_index",
    "matplotlib": "mpl_toolkits",
    "mysql-connector-python": "mysql",
    "mysqlclient": "mysqldb",
    "opencv-contrib-python": "cv2",
    "opencv-python": "cv2",
    "opencv-python-headless": "cv2",
    "opensearch-py": "opensearchpy",
    "opentelemetry-api": "opentelemetry",
    "pdfminer-six": "pdfminer",
    "pillow": "pil",
    "protobuf": "google.protobuf",
    "pycryptodome": "crypto",
    "pycryptodomex": "cryptodome",
    "pygobject": "gi",
    "pymongo": "bson gridfs",
    "pymupdf": "fitz",
    "pywin32": "win32api win32com",
    "scikit-image": "skimage",
    "scikit-learn": "sklearn",
    "setuptools": "pkg_resources",
    "strawberry-graphql": "strawberry",
    "websocket-client": "websocket",
    "wxpython": "wx",
}
# What common libraries require, and their users import too.
BRINGS = {
    "aiohttp": "multidict yarl",
    "alembic": "mako sqlalchemy",
    "anthropic": "pydantic",
    "boto3": "botocore",
    "celery": "click kombu",
    "django": "asgiref",
    "djangorestframework": "django",
    "fastapi": "pydantic starlette",
    "flask": "click itsdangerous jinja2 werkzeug",
    "httpx": "anyio httpcore",
    "httpx2": "anyio",
    "jinja2": "markupsafe",
    "matplotlib": "numpy pillow",
    "openai": "pydantic",
    "pandas": "numpy python-dateutil",
    "pydantic": "annotated-types pydantic-core typing-extensions",
    "pydantic-settings": "pydantic",
    "requests": "certifi idna urllib3",
    "scikit-learn": "joblib scipy",
    "scipy": "numpy",
    "sqlmodel": "pydantic sqlalchemy",
    "starlette": "anyio",
    "typer": "rich",
    "uvicorn": "click h11",
}


class Wanted(NamedTuple):
    """A distribution, or one of its extras."""

    name: str
    extra: str = ""


def canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip()).lower()


def wanted(name: str, extras: Iterable[str] = ()) -> list[Wanted]:
    return [Wanted(canonical(name), canonical(extra)) for extra in ("", *extras)]


def required_by(requirements: object) -> list[Wanted]:
    """What a list of requirement strings asks for. Anything else in the list is left out."""
    texts = requirements if isinstance(requirements, list) else ()
    found = filter(None, (REQUIREMENT.match(text) for text in texts if isinstance(text, str)))
    return [each for m in found for each in wanted(m[1], m[2].split(",") if m[2] else ())]


def guessed_modules(name: str) -> set[str]:
    """The names by which a distribution is probably imported, without looking at its files."""
    stems = {name, AFFIX.sub("", name), name.removesuffix("-binary")}
    guessed = {stem.replace("-", joint) for stem in stems for joint in ("_", ".")}
    return {*guessed, *IMPORTED_AS.get(name, "").split()}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables; none if it is absent or broken, which the tool that owns it reports."""
    with suppress(InputError, ValueError, RecursionError):
        return parse_toml(read_text(path, MAX_LOCK_BYTES))
    return {}


def table(data: object, *keys: str) -> dict[str, Any]:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def entries(value: object) -> list[dict[str, Any]]:
    """The tables in a value that may be one table, or a list of them."""
    return list(filter(None, map(table, value if isinstance(value, list) else [value])))


class Distributions:
    def __init__(self, root: Path, own: dict[Wanted, list[Wanted]]) -> None:
        """`own` is what the project itself requires, since an extra may name another."""
        self.root = root
        self.own = own
        self._installed = cache(_installed)
        self._requires = cache(self._find_requirements)

    def closure(self, start: Iterable[Wanted]) -> list[str]:
        """All that installing these would install, nearest first."""
        found = list(dict.fromkeys(start))
        for each in found:
            found += [more for more in self._requires(each) if more not in found]
        return list(dict.fromkeys(each.name for each in found))

    def modules(self, name: str) -> set[str]:
        """The names by which a distribution may be imported, in lower case. Some are guesses."""
        return {*guessed_modules(name), *_packages(self._installed(name))}

    def _find_requirements(self, asked: Wanted) -> list[Wanted]:
        if Wanted(asked.name) in self.own:
            return self.own.get(asked, [])
        known = [] if asked.extra else BRINGS.get(asked.name, "").split()
        installed = self._installed(asked.name)
        for text in (installed.requires if installed else None) or ():
            if asked.extra in (list(map(canonical, FOR_EXTRA.findall(text))) or [""]):
                known.append(text)
        return list(dict.fromkeys([*required_by(known), *self._locked.get(asked, ())]))

    @cached_property
    def _locked(self) -> dict[Wanted, list[Wanted]]:
        found: dict[Wanted, list[Wanted]] = {}
        for file in ("uv.lock", "poetry.lock", "pdm.lock"):
            for package in entries(read_toml(self.root / file).get("package")):
                name, optional = str(package.get("name")), table(package, "optional-dependencies")
                # PDM gives a package a further entry for the extras that are asked of it.
                extras = package.get("extras")
                own = extras if isinstance(extras, list) else [""]
                lists = dict.fromkeys(own, package.get("dependencies")) | table(package, "extras")
                for extra, listed in (lists | optional).items():
                    key = Wanted(canonical(name), canonical(extra))
                    found.setdefault(key, []).extend(_in_a_lock(listed))
        return found


def _in_a_lock(listed: object) -> Iterator[Wanted]:
    if isinstance(listed, dict):
        yield from of_poetry(listed, optional=False)
    else:
        yield from required_by(listed)
        for entry in entries(listed):
            yield from wanted(str(entry.get("name")), entry.get("extra", ()))


def of_poetry(dependencies: dict[str, Any], optional: bool) -> Iterator[Wanted]:
    for name, value in dependencies.items():
        for entry in entries(value) or [{}]:
            if name != "python" and bool(entry.get("optional")) == optional:
                yield from wanted(name, entry.get("extras", ()))


def _installed(name: str) -> Distribution | None:
    from importlib import metadata  # slow to import

    return next(iter(metadata.distributions(name=name)), None)


def _packages(installed: Distribution | None) -> Iterator[str]:
    """The outermost modules among its files. A namespace package is shared, so it is none."""
    record = (installed.read_text("RECORD") if installed else None) or ""
    files = {line.partition(",")[0] for line in record.splitlines()}
    for file in files:
        parts = file.partition(".")[0].split("/")
        if file.endswith((".py", ".so", ".pyd")) and all(map(str.isidentifier, parts)):
            starts = ("/".join(parts[:depth]) for depth in range(1, len(parts)))
            outermost = next((s for s in starts if f"{s}/__init__.py" in files), "/".join(parts))
            yield outermost.replace("/", ".").lower()

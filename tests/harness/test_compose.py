"""`--services compose` touches only its own stack, and talks to no other."""

import json

import pytest

from pytest_teststrata.policy.files import SetupError
from pytest_teststrata.services import compose, compose_model
from tests.support.engine import Engine
from tests.support.shell import run, write

pytestmark = pytest.mark.slow
URL = "postgresql://test:test@127.0.0.1:15432/postgres"
FREE = "services:\n  postgres: {image: postgres, ports: ['127.0.0.1::5432']}\n"
FIXED = "services:\n  db: {image: postgres, ports: ['127.0.0.1:15432:5432']}\n"
NAMED = """
name: dev
services:
  postgres:
    image: postgres
    container_name: dev-db
    environment: {FROM_ENV: $SECRET, LITERAL: "a$$b"}
    ports: ["127.0.0.1:15432:5432"]
    volumes: [data:/data, plain:/plain, theirs:/theirs, ./init:/init]
    networks: [back]
volumes:
  data: {name: dev_data}
  plain:
  theirs: {external: true}
networks:
  back: {name: dev_net}
"""
DEVELOPMENT = dict.fromkeys(
    ["container dev-db", "volume dev_data", "volume dev_plain", "volume theirs", "port 15432"],
    "dev",
)


@pytest.fixture
def engine(tmp_path, monkeypatch):
    def install(**settings):
        made = Engine(tmp_path, **settings)
        monkeypatch.setenv("PATH", str(made.path), prepend=":")
        return made

    return install


@pytest.fixture
def stack(tmp_path):
    def start(text, url=URL):
        folder = write(tmp_path / "My Shop!", {"test.yml": text})
        return compose.stack(folder / "test.yml", {"postgres": url})

    return start


def at(port):
    return URL.replace("15432", str(port))


@pytest.mark.parametrize("source", ["shell", ".env", "other.env"])
def test_a_development_stack_is_left_alone(engine, stack, tmp_path, monkeypatch, source):
    docker = engine(things=DEVELOPMENT)
    settings = {"PROJECT_NAME": "dev", "FILE": "dev.yml", "REMOVE_ORPHANS": "1"}
    if source == "shell":
        for name, value in settings.items():
            monkeypatch.setenv(f"COMPOSE_{name}", value)
    else:
        lines = "".join(f"COMPOSE_{name}={value}\n" for name, value in settings.items())
        folder = write(tmp_path / "My Shop!", {source: lines})
        if source != ".env":
            monkeypatch.setenv("COMPOSE_ENV_FILES", str(folder / source))

    with stack(NAMED) as running:
        assert running.url("postgres") == at(49000)
        assert "network dev_net" not in docker.things()

    assert docker.things() == DEVELOPMENT


def test_a_file_that_does_not_load_takes_no_other_stack_down(engine, stack, monkeypatch):
    docker = engine(things=DEVELOPMENT)
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", "dev")

    with pytest.raises(SetupError, match="did not come up"), stack("services: ["):
        pass

    assert docker.things() == DEVELOPMENT


def test_a_broken_env_file_is_named_and_not_quoted(engine, stack, tmp_path):
    engine()
    write(tmp_path / "My Shop!", {".env": 'KEY="made-up\nOTHER=made-up'})

    with pytest.raises(SetupError, match=r"failed to read .*\.env: line \d+$"), stack(FREE):
        pass


def test_a_changed_copy_means_what_the_file_does(tmp_path):
    def read(file):
        words = ["docker-compose", "-p", "own", "-f", file, "config", "--format=json"]
        return json.loads(run(*words, SECRET="a$b").out)

    model = read(write(tmp_path, {"test.yml": NAMED}) / "test.yml")
    changed = json.dumps(compose_model.with_own_names(model, "own"))

    copy = read(write(tmp_path, {"elsewhere/test.yml": changed}) / "elsewhere/test.yml")

    service = model["services"]["postgres"]
    service["networks"]["back"] = {"aliases": [service.pop("container_name")]}
    assert copy["services"] == model["services"]
    assert {v["name"] for v in copy["volumes"].values()} == {"own_data", "own_plain", "theirs"}


@pytest.mark.parametrize(
    ("text", "ports"), [(FREE, [49000, 49001]), (FIXED, [15432, 49000])], ids=["free", "fixed"]
)
def test_two_runs_in_one_checkout_share_nothing(engine, stack, text, ports):
    docker = engine()

    with stack(text) as first:
        alone = docker.things()
        with stack(text) as second:
            assert [first.url("postgres"), second.url("postgres")] == list(map(at, ports))
        assert docker.things() == alone

    assert docker.things() == {}


def test_the_generated_file_fixes_no_port(engine, generated, tmp_path):
    engine(things={"port 15432": "dev"})

    with compose.stack(generated(tmp_path) / "docker-compose.test.yml", {"postgres": URL}) as own:
        assert own.url("postgres") == at(49000)


def test_a_profile_counts_and_a_built_image_is_not_left_behind(engine, stack, monkeypatch):
    docker = engine()
    monkeypatch.setenv("COMPOSE_PROFILES", "test")

    with stack(FREE.replace("image: postgres", "build: ., profiles: [test]")) as running:
        assert running.url("postgres") == at(49000)

    assert docker.things() == {}


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("postgresql://u:p%40@localhost/db?a=b", "postgresql://u:p%40@127.0.0.1:49000/db?a=b"),
        ("postgresql://u@engine.test:1/db?port=2", "postgresql://u@engine.test:49000/db"),
        ("postgresql://u@postgres:5432/db", "postgresql://u@postgres:5432/db"),
    ],
    ids=["no-port", "remote-engine", "from-a-container"],
)
def test_the_rest_of_the_url_is_kept(engine, stack, url, expected):
    engine()

    with stack(FREE, url) as running:
        assert running.url("postgres") == expected


@pytest.mark.parametrize("mute", [["port"], ["config"], ["config", "port"]], ids="-".join)
def test_without_an_answer_a_fixed_port_counts(engine, stack, mute):
    engine(mute=mute)

    with stack(FIXED) as running:
        assert running.url("postgres") == URL


@pytest.mark.parametrize(
    ("text", "mute", "cause"),
    [
        (FREE, ["port"], "does not say where postgres listens"),
        (FREE, ["config", "port"], "does not say where postgres listens"),
        (FIXED, ["port"], "does not say where postgres listens"),
        ("services: {postgres: {image: postgres}}", [], "which port of test.yml is postgres's"),
        (FREE.replace("postgres:", "a:") + "  b: {image: b, ports: [5432]}", [], "which port"),
        (NAMED, ["config"], "may name a volume that another stack uses"),
    ],
    ids=["free", "free-and-unread", "moved", "unpublished", "ambiguous", "named-and-unread"],
)
def test_it_never_guesses_at_a_port_that_another_stack_holds(engine, stack, text, mute, cause):
    docker = engine(mute=mute, things=DEVELOPMENT)

    with pytest.raises(SetupError, match=cause), stack(text) as running:
        running.url("postgres")

    assert docker.things() == DEVELOPMENT

"""When a command is followed into a compose service, and when it is not."""

import pytest

from pytest_teststrata.ci.runners.follow import start
from tests.harness.test_shell_reader import told

MOUNTED = "build: ., volumes: ['.:/code']"
IMAGE = "FROM python\nWORKDIR /code\n"
STAGES = f"FROM python AS base\nWORKDIR /code\nCOPY . .\nFROM base AS dev\nWORKDIR tests\n{IMAGE}"
CASES = [
    (MOUNTED, IMAGE, "run --rm --name x app pytest a", ["a"]),
    (MOUNTED, IMAGE, "exec -T -w /code/tests app python -m pytest a", ["tests: a"]),
    (MOUNTED, IMAGE, "run app sh -c 'cd /code/tests && pytest a'", ["tests: a"]),
    (MOUNTED, IMAGE, "run app pytest /code/tests --ignore=/code/b", ["ROOT/tests --ignore=ROOT/b"]),
    (MOUNTED, IMAGE + 'ENTRYPOINT ["/code/enter.sh"]', "run app a", ["-x a"]),
    (MOUNTED, IMAGE + 'ENTRYPOINT ["/code/enter.sh"]', "exec app pytest a", ["a"]),
    (MOUNTED, IMAGE + 'ENTRYPOINT ["/code/enter.sh"]', "run --entrypoint=pytest app a", ["a"]),
    (MOUNTED, IMAGE + 'ENV A=1 PYTEST_ADDOPTS="-m b"', "run app pytest a", ["[-m b] a"]),
    (MOUNTED, IMAGE, "run -e PYTEST_ADDOPTS app pytest a", ["[$PYTEST_ADDOPTS] a"]),
    (MOUNTED + ", environment: {PYTEST_ADDOPTS: -x}", IMAGE, "run app pytest a", ["[-x] a"]),
    (MOUNTED + ", ports: !reset []", IMAGE, "run app pytest a", ["a"]),
    ("build: {context: ., target: dev}", STAGES, "run app pytest a", ["tests: a"]),
    ("build: .", STAGES, "run app pytest a", ["unread"]),
    ("build: .", IMAGE + "COPY tests tests", "run app pytest a", ["unread"]),
    ("image: other, volumes: ['.:/code']", IMAGE, "run -w /code app pytest a", ["unread"]),
    (MOUNTED, IMAGE + 'ENTRYPOINT ["/enter.sh"]', "run app pytest a", ["unread"]),
    (MOUNTED, IMAGE + "ENTRYPOINT ./enter.sh", "run app pytest a", ["unread"]),
    (MOUNTED, IMAGE + "WORKDIR $HOME", "run app pytest a", ["unread"]),
    (MOUNTED + ", extends: base", IMAGE, "run app pytest a", ["unread"]),
    (MOUNTED + ", environment: [[a]]", IMAGE, "run app pytest a", ["unread"]),
    (MOUNTED + "]", IMAGE, "run app pytest a", ["unread"]),
    (MOUNTED, IMAGE, "run other pytest a", ["unread"]),
    (MOUNTED, IMAGE, "run app something", ["unread"]),
]


@pytest.mark.parametrize(("service", "image", "command", "expected"), CASES, ids=range(len(CASES)))
def test_it_follows_only_what_the_files_settle(tmp_path, service, image, command, expected):
    (tmp_path / "compose.yaml").write_text(f"services:\n  app: {{{service}}}\n")
    (tmp_path / "Dockerfile").write_text(image)
    (tmp_path / "enter.sh").write_text('#!/bin/sh\nexec pytest -x "$@"\n')
    context = start(tmp_path).setting({"PYTEST_ADDOPTS": "--only-outside"})

    found = told(context.script(f"docker compose {command}"))

    assert [line.replace(tmp_path.as_posix(), "ROOT") for line in found] == expected

"""The guard's verdict on an address or a path. Nothing here connects or looks a name up."""

import os

import pytest

from pytest_teststrata.guard import verdicts


@pytest.mark.parametrize(
    "host",
    [
        "localhost",
        "LOCALHOST.",
        "app.localhost",
        "127.0.0.1",
        "127.8.9.1",
        "::1",
        "[::1]",
        "",
        "0.0.0.0",
        "::ffff:127.0.0.1",
        b"localhost",
        None,
    ],
)
def test_this_machine_takes_loopback(host):
    assert verdicts.for_host(host) == "loopback"


@pytest.mark.parametrize(
    "host",
    [
        "example.invalid",
        "localhost.example.invalid",
        "127.0.0.1.example.invalid",
        "notlocalhost",
        "192.0.2.1",
        "2001:db8::1",
        "::ffff:192.0.2.1",
        "fe80::1%eth0",
        b"example.invalid",
    ],
)
def test_any_other_host_takes_the_network(host):
    assert verdicts.for_host(host) == "network"
    assert verdicts.for_address((host, 443)) == "network"


def test_a_server_that_the_run_was_given_counts_as_near():
    assert verdicts.for_address(("db.invalid", 5432), {"db.invalid"}) == "loopback"


def test_a_unix_socket_takes_loopback():
    assert verdicts.for_address("/run/app.sock") == "loopback"


@pytest.mark.parametrize(
    ("host", "permission"),
    [("example.invalid", "network"), ("localhost", "loopback"), ("192.0.2.1", None), (None, None)],
)
def test_only_a_name_needs_a_look_up(host, permission):
    assert verdicts.for_lookup(host) == permission


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/scratch/a.txt", True),
        ("/scratch-not/a.txt", False),
        ("/elsewhere/a.txt", False),
        ("/scratch/project/a.txt", False),
        ("/scratch/project/.pytest_cache/a", True),
    ],
)
def test_a_test_may_write_only_in_scratch_folders(path, allowed):
    scratch = map(os.path.abspath, ["/scratch", "/scratch/project/.pytest_cache"])
    project = os.path.abspath("/scratch/project")

    assert verdicts.may_write(os.path.abspath(path), scratch, project) is allowed

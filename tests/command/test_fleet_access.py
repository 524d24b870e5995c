"""How the fleet reaches a server: it keeps no credentials, and never waits on a prompt."""

import base64
import functools
import http.server
import json
import os
import shutil
import threading

import pexpect
import pytest

from hooks.messages import redact
from tests.support.shell import commit, git, replace, run, write
from teststrata import git as ours

SSH = """
    #!/bin/sh
    # Stands in for ssh. It serves the folders beside it, but has a question about the host `new`.
    here=$(dirname "$0")
    echo "${0##*/} $*" >>"$here/calls"
    for word; do host=$last; last=$word; done
    if [ "$host" = new ]; then
        (read -r answer </dev/tty) 2>/dev/null
        echo "Host key verification failed." >&2
        exit 255
    fi
    cd "$here" && exec sh -c "$last"
    """


class Private(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.headers["Authorization"] == f"Basic {base64.b64encode(b'me:s3cret').decode()}":
            return super().do_GET()
        self.send_response(401)
        self.send_header("WWW-Authenticate", "Basic")
        return self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def served(released, tmp_path):
    """A folder with the bare repository org/old.git, and two stand-ins for ssh."""
    folder = write(tmp_path / "served", {"ssh": SSH, "my ssh": SSH})
    for name in ("ssh", "my ssh"):
        (folder / name).chmod(0o755)
    git(folder, "clone", "--bare", released / "old", "org/old.git")
    return folder


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://me:s3cret@host/a.git", "https://host/a.git"),
        ("git+HTTPS://s3cret@host:8443/a.git@v1", "git+HTTPS://host:8443/a.git@v1"),
        ("https://me@org:s3/cr@t@host/a.git", "https://host/a.git"),
        ("https://me:s3/cret@host/a.git", "https://host/a.git"),
        ("https://me:s3 cret@host/a.git", "https://host/a.git"),
        ("https://host/a.git?private_token=s3cret", "https://host/a.git"),
        ("ssh://me:s3cret@host/a.git", "ssh://me@host/a.git"),
        ("oauth2:s3cret@host/a.git", "host/a.git"),
        ("https://host:8443/a.git@v1", "https://host:8443/a.git@v1"),
        ("git@host:org/a.git", "git@host:org/a.git"),
    ],
)
def test_credentials_are_cut_from_a_url(given, shown):
    assert redact(f"at {given}") == f"at {shown}"


def test_a_url_is_told_from_a_path_as_git_does():
    urls = ["alias:org/a.git", "my-host.lan:a", "git+me@host:a", "me@[::1]:a", "gh:org/a"]

    assert list(filter(ours.is_url, [*urls, "a", "./a:b", "a/b:c", "me:s3cret@host/a"])) == urls


@pytest.mark.slow
def test_a_token_opens_the_repository_and_is_kept_nowhere(served, tmp_path):
    git(served / "org/old.git", "update-server-info")
    handler = functools.partial(Private, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://me:s3cret@127.0.0.1:{server.server_port}/org"
        here = tmp_path / "here"
        here.mkdir()
        fleet = functools.partial(run, "teststrata", "fleet", cwd=here, no_proxy="127.0.0.1")
        both = [f"{url}/old.git", f"{url}/absent.git"]

        out = fleet("update", *both, "--trust", "--write", code=1).out
        out += fleet("update", *both, "--trust", "--write", "--push", code=1).out
        out += fleet("status", *both, "--json", "--html", "page.html", code=2).out
        out += fleet("status", both[0], "--mistyped", both[1], code=2).out
        server.shutdown()

    [clone] = (here / "teststrata-clones").iterdir()
    assert "committed" in out
    assert "s3cret" not in out + git(clone, "log", "--all", "--patch")
    kept = [p for p in here.rglob("*") if p.is_file() and b"s3cret" in p.read_bytes() + bytes(p)]
    assert not kept


@pytest.mark.parametrize("own", ["", "GIT_SSH", "GIT_SSH_COMMAND", "core.sshCommand"])
def test_ssh_asks_nothing_on_a_terminal_and_stays_the_users_own(served, own):
    mine = str(served / "my ssh")
    env = {
        "": {"PATH": f"{served}:{os.environ['PATH']}"},
        "GIT_SSH": {own: mine},
        "GIT_SSH_COMMAND": {own: f"'{mine}' -i key"},
        "core.sshCommand": {"GIT_CONFIG_PARAMETERS": f"'{own}'='\"{mine}\"'"},
    }[own]
    words = ["fleet", "status", "--json", "known:org/old.git", "new:org/old.git"]

    out = pexpect.spawn("teststrata", words, env=os.environ | env, timeout=120).read().decode()

    known, new = json.loads(out[out.index("[\r\n") :])
    assert known["state"] == "behind"
    assert "Host key verification failed. No prompt is answered" in new["error"]
    calls = (served / "calls").read_text().splitlines()
    assert all(call.startswith("my ssh" if own else "ssh -o BatchMode=yes") for call in calls)


@pytest.mark.slow
def test_the_printed_cure_works_as_printed(released, tmp_path):
    source = str(released / "template")
    project = shutil.copytree(released / "new", tmp_path / "it's $HOME/new")
    replace(project / ".copier-answers.yml", source, "/gone")
    commit(project)
    write(tmp_path, {"lists/all.txt": "../it's $HOME/new"})
    installed = f"""
        #!/usr/bin/env python
        # The command, as if it had been installed from that template.
        from teststrata import cli, template
        template._published = lambda: template.Source({source!r}, None, True)
        template.is_own = lambda source: True
        raise SystemExit(cli.main())
        """
    tools = write(tmp_path / "tools", {"teststrata": installed})
    (tools / "teststrata").chmod(0o755)
    how = {
        "cwd": tmp_path,
        "PATH": f"{tools}:{os.environ['PATH']}",
        "FORCE_COLOR": "",
        "COLUMNS": 40,
    }

    said = [
        run("teststrata", "fleet", a, "lists/all.txt", code=1, **how) for a in ("status", "update")
    ]

    [cure] = {done.out.partition("to mend it: ")[2].partition("\n")[0] for done in said}
    run("sh", "-c", cure, **how)
    answers = git(project, "show", "teststrata/update-v1.2.0:.copier-answers.yml")
    assert source in answers


@pytest.mark.slow
def test_a_push_over_an_alias_moves_nothing_but_its_own_branch(served, tmp_path):
    origin, branch = served / "org/old.git", "teststrata/update-v1.2.0"
    ssh = {"GIT_SSH": served / "ssh"}
    run("git", "clone", "known:org/old.git", tmp_path / "mine", **ssh)
    mine = write(tmp_path / "mine", {"staged.txt": ""})
    git(mine, "add", "staged.txt")
    git(mine, "tag", "--annotate", "--message=Mine", "private")
    git(mine, "config", "push.followTags", "true")
    git(tmp_path, "clone", origin, "theirs")
    theirs = commit(write(tmp_path / "theirs", {"theirs.txt": ""}), "Theirs")
    git(theirs, "push", "origin", f"HEAD:refs/heads/{branch}")
    in_a_hook = {"GIT_DIR": mine / ".git", "GIT_INDEX_FILE": mine / ".git/index"}
    words = ["teststrata", "fleet", "update", mine, "--trust", "--write", "--push"]

    assert "not pushed" in run(*words, code=1, **ssh, **in_a_hook).out

    assert git(origin, "log", "-1", "--format=%s", branch) == "Theirs"
    assert git(mine, "status", "--short", "--branch") == "## main...origin/main\nA  staged.txt"
    git(origin, "branch", "--delete", "--force", branch)
    assert "pushed" in run(*words, **ssh).out
    assert git(origin, "for-each-ref", "--format=%(refname:short)").split() == ["main", branch]

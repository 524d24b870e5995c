"""Explains git's failures to the user, and knows Copier's ways of naming a repository."""

import os
import re
import subprocess
from pathlib import Path

from hooks.messages import redact
from pytest_teststrata.policy.git import command

from . import unattended
from .errors import Refusal

# What ssh says where it would have had to ask.
SSH_REFUSED = re.compile(r"Host key verification failed|\S*: Permission denied \([\w,@.-]+\)")
SSH_ADVICE = "No prompt is answered here: connect once with ssh, and load your key with ssh-add"


def git(
    *arguments: str | Path, cwd: Path | None = None, fine: tuple[int, ...] = (0,), **env: str
) -> str:
    """Run git, with no prompt and no hook, and return its output."""
    words = command(*arguments, literal=False)
    try:
        done = unattended.run(words, cwd, env, timeout=600)
    except subprocess.TimeoutExpired:
        raise Refusal(f"git {arguments[0]} took more than ten minutes") from None
    if done.returncode not in fine:
        raise Refusal(cause_in(done.stderr) or redact(done.stderr.strip()) or "git failed")
    return done.stdout.strip()


def cause_in(stderr: str) -> str:
    """Why git failed, if it says so. Over ssh, its own line would not tell."""
    if refused := SSH_REFUSED.search(stderr):
        return f"{refused[0]}. {SSH_ADVICE}"
    said = re.search(r"(?m)(\bssh: |\bfatal: |^error: |^ ! ).*", stderr)
    return redact(" ".join(said[0].split())) if said else ""


def ask(*arguments: str | Path, cwd: Path | None = None) -> str:
    """The output of git, or nothing if it fails."""
    try:
        return git(*arguments, cwd=cwd)
    except Refusal:
        return ""


def is_url(text: str) -> bool:
    """Whether git takes it for one: alias:org/repo.git is a URL, and C:/repo is not."""
    form = r"[\w+.-]+://|([\w+.-]+@)?([\w+.-]+|\[[\w:.]+\]):(?![^/]*@)"
    return bool(re.match(form, text)) and not os.path.splitdrive(text)[0]


def expand(source: str) -> str:
    """What git calls a source that Copier knows as gh:org/name or git+URL."""
    if short := re.fullmatch(r"g([hl]):/?(.*?)(\.git)?", source):
        return f"https://git{'hub' if short[1] == 'h' else 'lab'}.com/{short[2]}.git"
    return source.removeprefix("git+")


def take_credentials(url: str) -> str:
    """Return the URL without its credentials. This process's git uses them, and stores none."""
    if (clean := redact(url)) != url:
        from plumbum import local  # type: ignore[import-untyped,unused-ignore]

        count = int(os.environ.get("GIT_CONFIG_COUNT") or 0)
        settings = {
            f"GIT_CONFIG_KEY_{count}": f"url.{expand(url)}.insteadOf",
            f"GIT_CONFIG_VALUE_{count}": expand(clean),
            "GIT_CONFIG_COUNT": str(count + 1),
        }
        os.environ.update(settings)
        local.env.update(**settings)  # Copier's own copy of the environment
    return clean

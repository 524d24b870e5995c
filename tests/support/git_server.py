"""A git server on loopback, which can demand a password."""

import base64
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from .shell import git


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        if login:
            self.server.logins.add(login.decode())
        if self.server.password in (None, login.decode().partition(":")[2]):
            self.path = self.path.removeprefix("/org/template.git")
            super().do_GET()
            return
        self.send_response(401)
        self.send_header("WWW-Authenticate", 'Basic realm="git"')
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(repository, port=0, password=None):
    """The server has `url`, `password` (None while it is public) and the `logins` that it saw.

    `twin(password)` is the same server for the `servers` of a pipeline.
    """
    publish(repository)
    handler = partial(Handler, directory=repository / ".git")
    with ThreadingHTTPServer(("127.0.0.1", port), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/org/template.git"
        server.password, server.logins = password, set()
        server.twin = lambda password: partial(serving, repository, server.server_port, password)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def publish(repository):
    """Call it after each release, since git reads this server as plain files."""
    git(repository, "update-server-info")

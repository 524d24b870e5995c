"""The process behind warm.py: it imports some modules, then forks once for each command.

Its arguments are the number of its socket, then the modules. `name.*` is a whole package.
"""

import gc
import importlib
import json
import os
import pkgutil
import runpy
import socket
import sys


def load(name):
    module = importlib.import_module(name.removesuffix(".*"))
    if name.endswith(".*"):
        for found in pkgutil.walk_packages(module.__path__, f"{module.__name__}."):
            importlib.import_module(found.name)


def serve(channel):
    """Returns only in a child, with its request."""
    while True:
        request, outputs, _, _ = socket.recv_fds(channel, 2**18, 1)
        if not request:
            os._exit(0)
        child = os.fork()
        if not child:
            os.dup2(outputs[0], 1)
            os.dup2(outputs[0], 2)
        os.close(outputs[0])
        if not child:
            return json.loads(request)
        channel.send(b"%d" % child)
        channel.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


if __name__ == "__main__":
    del sys.path[0]
    for name in sys.argv[2:]:
        load(name)
    gc.freeze()  # else each child's collector would touch, and so copy, all of the memory
    with socket.socket(fileno=int(sys.argv[1])) as channel:
        words, folder, env = serve(channel)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    if words[0] == "-m":
        sys.argv, sys.path[:0] = words[1:], [os.getcwd()]
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv, sys.path[:0] = words, [os.path.dirname(words[0])]
        runpy.run_path(words[0], run_name="__main__")

"""Spares the tests' many Copier runs the work that is the same in each.

dev.py has the environment run this file at start-up, if QUICK_COPIER names a folder. Compiled
templates and hooks are kept there by their text, so a changed one is compiled anew.
"""

import gc
import hashlib
import marshal
import os
import sys
from importlib.machinery import SourceFileLoader

SETTINGS = ("trim_blocks", "lstrip_blocks", "keep_trailing_newline", "optimized", "sandboxed")


def kept(key, compile_it):
    path = os.path.join(os.environ["QUICK_COPIER"], hashlib.sha256(repr(key).encode()).hexdigest())
    if os.path.exists(path):
        with open(path, "rb") as file:
            return marshal.loads(file.read())
    code = compile_it()
    with open(draft := f"{path}.{os.getpid()}", "wb") as file:
        file.write(marshal.dumps(code))
    os.replace(draft, path)
    return code


def share_modules():
    """The hooks run from a new clone each time, where Python finds no bytecode."""
    compile_anew = SourceFileLoader.source_to_code

    def compile_once(self, data, path):
        return kept([self.name, data], lambda: compile_anew(self, data, path))

    SourceFileLoader.source_to_code = compile_once


def share_templates():
    import jinja2

    compile_anew = jinja2.Environment.compile

    def compile_once(self, source, name=None, filename=None, raw=False, defer_init=False):
        if raw or defer_init or not isinstance(source, str):
            return compile_anew(self, source, name, filename, raw, defer_init)
        # Copier's `yield` relies on this step to reset itself.
        text = self.preprocess(source, name, filename)
        key = [text, name, [*self.extensions], [getattr(self, s) for s in SETTINGS]]
        return kept(key, lambda: compile_anew(self, source, name, filename))

    jinja2.Environment.compile = compile_once


if "copier" in map(os.path.basename, sys.orig_argv[1:3]):
    gc.disable()  # it ends within seconds
    share_templates()
    if sys.platform == "linux":
        import copier._main

        # It starts git for every file, to learn that this system has executable bits.
        copier._main.Worker._sync_git_index_executable_bit = lambda *_, **__: None
elif any(word.endswith("/hooks/run.py") for word in sys.orig_argv[1:2]):
    share_modules()

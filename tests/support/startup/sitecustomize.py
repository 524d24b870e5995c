"""Spares the Pythons that the tests start some repeated work. conftest.py puts it on PYTHONPATH.

It acts only where PYTHONPYCACHEPREFIX is set, so a test that unsets that gets a stock Python.
"""

import _imp
import atexit
import gc
import marshal
import os
import sys
from importlib.machinery import SourceFileLoader

compile_source = SourceFileLoader.source_to_code


def compile_once(loader, source, path, *arguments, **options):
    """Keeps bytecode by the source's content, where Python keeps it by the source's path.

    Copier clones the hooks to a new path each time, and each project installs the harness anew.
    """
    if not isinstance(source, bytes) or options or sys.flags.optimize:
        return compile_source(loader, source, path, *arguments, **options)
    name = f"{_imp.source_hash(0, source).hex()}.{sys.hexversion}"
    kept = os.path.join(sys.pycache_prefix, "by-content", name)
    try:
        code = marshal.loads(loader.get_data(kept))
    except OSError:
        code = compile_source(loader, source, path, *arguments)
        loader.set_data(kept, marshal.dumps(code))
    _imp._fix_co_filename(code, os.fspath(path))
    return code


if getattr(sys, "pycache_prefix", None):
    SourceFileLoader.source_to_code = compile_once
    # A quarter of a short run goes on looking for garbage among the modules, most of it at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

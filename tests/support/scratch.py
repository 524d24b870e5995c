"""The tests write and delete very many small files, and on a disk they wait for that."""

import os
import shutil
import sys
import tempfile

MEMORY = "/dev/shm"
ROOM = 6 * 2**30
DISK = os.environ.get("TMPDIR_BEFORE") or tempfile.gettempdir()


def use_memory():
    """Where there is room, and no one has chosen a temporary folder."""
    if sys.platform != "linux" or "TMPDIR" in os.environ or not os.access(MEMORY, os.W_OK):
        return
    if shutil.disk_usage(MEMORY).free > ROOM and not os.statvfs(MEMORY).f_flag & os.ST_NOEXEC:
        os.environ["TMPDIR_BEFORE"] = DISK  # for xdist's workers
        os.environ["TMPDIR"] = tempfile.tempdir = MEMORY

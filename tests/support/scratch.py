"""The tests write and delete very many small files, and on a disk they wait for that."""

import os
import shutil
import sys
import tempfile

MEMORY = "/dev/shm"
ROOM = 6 * 2**30


def use_memory():
    """Where there is room, and no one has chosen a temporary folder."""
    if sys.platform != "linux" or "TMPDIR" in os.environ or not os.access(MEMORY, os.W_OK):
        return
    if shutil.disk_usage(MEMORY).free > ROOM and not os.statvfs(MEMORY).f_flag & os.ST_NOEXEC:
        os.environ["TMPDIR"] = tempfile.tempdir = MEMORY
        os.environ["UV_LINK_MODE"] = "copy"  # its cache is on another file system

"""A zarr store whose writes survive a power cut, so that a journal never claims a tile that is not there."""

import asyncio
import errno
import os
import sys
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore


def flush(path: Path) -> None:
    """Return once a file, or a folder's list of names, is on the disk."""
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder, and journals its names itself.
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # There, fsync stops at the drive's own cache.
            import fcntl

            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        # Some network disks have no such call.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
            raise
    finally:
        os.close(descriptor)


class DurableStore(LocalStore):
    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        await asyncio.to_thread(self._flush, key)

    def _flush(self, key: str) -> None:
        """The chunk, and each folder that names it, since those may be new too."""
        for path in (self.root / key, *(self.root / key).parents[: key.count("/") + 1]):
            flush(path)

"""Disks that fill up or spoil their files. Mounting one needs root."""

import contextlib
import errno
import shutil
import subprocess
from pathlib import Path


@contextlib.contextmanager
def small_disk(folder, size="512m"):
    folder.mkdir(parents=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk, leave_bytes):
    with (disk / "ballast").open("ab", buffering=0) as ballast:
        try:
            while (room := shutil.disk_usage(disk).free - leave_bytes) > 0:
                ballast.write(bytes(min(room, 1 << 20)))
        except OSError as error:
            assert error.errno == errno.ENOSPC


def flip_bytes(file: Path, at: float = 0.5) -> None:
    """In place, so that a server that has the file open sees it too."""
    with file.open("r+b") as opened:
        opened.seek(offset := int(file.stat().st_size * at))
        spoiled = bytes(byte ^ 0x5A for byte in opened.read(16))
        opened.seek(offset)
        opened.write(spoiled)


def largest(folder: Path, pattern: str) -> Path:
    return max(folder.glob(pattern), key=lambda file: file.stat().st_size)

"""Keeps files in the page cache. Some virtual machines evict them even when memory is free."""

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

from rig import run

# A process may have only about 65,000 mappings.
FILES_PER_PROCESS = 50_000


@contextlib.contextmanager
def pinned(files: list[Path]) -> Iterator[None]:
    """Locks the content of a source in memory."""
    with contextlib.ExitStack() as stack:
        for start in range(0, len(files), FILES_PER_PROCESS):
            command = ["stdbuf", "-oL", "vmtouch", "-l", "-m", "1G", "-0", "-b", "-"]
            pipe = subprocess.PIPE
            locker = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe))
            stack.callback(locker.kill)
            assert locker.stdin and locker.stdout
            for path in files[start:start + FILES_PER_PROCESS]:
                locker.stdin.write(bytes(path) + b"\0")
            locker.stdin.close()
            if not locker.stdout.readline().startswith(b"LOCKED"):
                raise RuntimeError("vmtouch could not lock the source in memory")
        yield


def warm(top: Path) -> None:
    """Reads a tree, and leaves its access times alone."""
    run("tar", "--create", "--file=/dev/zero", "--atime-preserve=system", "-C", top, ".")

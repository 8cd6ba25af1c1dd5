"""What the parts of the benchmark share: sources, fresh disks, the stopwatch and the tables."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from tools import Command, Tool

MIB = 1 << 20
T = TypeVar("T", bound=Tool)


@dataclass
class Options:
    work: Path
    archive: Path
    runs: int
    peers: list[type[Tool]]


@dataclass(frozen=True)
class Shape:
    """Of a file system in an image."""

    mkfs: str = "mkfs.ext4 -q"
    options: str = "noinit_itable"
    size: str = "12G"
    # Keeps the image out of the page cache, where the files would otherwise be twice.
    direct: bool = False


@dataclass
class Sample:
    seconds: float
    client: int
    server: int
    stored: int
    wire: int

    @property
    def memory(self) -> int:
        return max(self.client, self.server)


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def make_source(kind: str, options: Options) -> Path:
    source = options.work / kind
    if source.exists():
        return source
    source.mkdir()
    if kind == "tree":
        run("tar", "-xf", options.archive, "-C", source, "--strip-components=1")
    else:
        for number in range(4):
            with (source / str(number)).open("wb") as file:
                for _ in range(512):
                    file.write(os.urandom(MIB))
    os.sync()
    return source


def files_of(source: Path) -> list[Path]:
    return sorted(path for path in source.rglob("*") if path.is_file() and not path.is_symlink())


@contextlib.contextmanager
def fresh_disk(work: Path, shape: Shape) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=work) as directory:
        image, disk = Path(directory, "image"), Path(directory, "disk")
        disk.mkdir()
        run("truncate", "-s", shape.size, image)
        run(*shape.mkfs.split(), image)
        run("mount", "-o", f"loop,{shape.options}", image, disk)
        try:
            if shape.direct:
                device = subprocess.check_output(["findmnt", "-no", "SOURCE", disk], text=True)
                run("losetup", "--direct-io=on", device.strip())
            yield disk
        finally:
            run("umount", disk)
    os.sync()


@contextlib.contextmanager
def started(kind: type[T], work: Path, shape: Shape = Shape()) -> Iterator[T]:
    """The tool, with an empty store on a fresh disk."""
    with tempfile.TemporaryDirectory(dir=work) as home, fresh_disk(work, shape) as disk:
        tool = kind(disk, Path(home))
        tool.start()
        try:
            yield tool
        finally:
            tool.stop()


def loopback_bytes() -> int:
    lines = Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.split()[0] == "lo:")


def measure(tool: Tool, command: Command, cwd: Path | None = None) -> Sample:
    # A child of this process would start with this process's peak, so `time` stands in between.
    peak, disk = tool.home / "peak", tool.disk
    tool.server_peak()
    used, wire, start = shutil.disk_usage(disk).used, loopback_bytes(), time.monotonic()
    timed: Command = ["time", "-f", "%M", "-o", peak, *command]
    ran = subprocess.run(timed, env=tool.env, cwd=cwd or disk, capture_output=True, text=True)
    run("sync", "-f", disk)
    seconds = time.monotonic() - start
    if ran.returncode != 0:
        sys.exit(f"{command} failed:\n{ran.stderr}")
    stored, wire = shutil.disk_usage(disk).used - used, loopback_bytes() - wire
    return Sample(seconds, int(peak.read_text()) << 10, tool.server_peak(), stored, wire)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))

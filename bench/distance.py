"""What a long round trip costs. Whole IP packets are delayed, so TCP's slow start counts too."""

import collections
import contextlib
import fcntl
import multiprocessing
import os
import select
import shutil
import statistics
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from rig import Options, files_of, heading, make_source, measure, row, run, started
from tools import Hbackup

ROUND_TRIP = 0.1
FILES = 10_000
HERE, THERE = "192.0.2.1", "192.0.2.2"
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


class Distant(Hbackup):
    bind = HERE

    def start(self) -> None:
        super().start()
        self.remote = self.remote.replace(HERE, THERE)


def reflect(device: int, delay: float) -> None:
    """Hands each packet back later, with its addresses swapped, which keeps its checksums right."""
    queue: collections.deque[tuple[float, bytes]] = collections.deque()
    while True:
        wait = max(queue[0][0] - time.monotonic(), 0) if queue else None
        if select.select([device], [], [], wait)[0]:
            packet = os.read(device, 1 << 16)
            if packet[0] >> 4 == 4:
                swapped = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
                queue.append((time.monotonic() + delay, swapped))
        while queue and queue[0][0] <= time.monotonic():
            os.write(device, queue.popleft()[1])


@contextlib.contextmanager
def line(round_trip: float) -> Iterator[None]:
    """Makes THERE a distant name for HERE."""
    with open("/dev/net/tun", "r+b", buffering=0) as device:
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", b"line", IFF_TUN | IFF_NO_PI))
        run("ip", "address", "add", HERE, "peer", THERE, "dev", "line")
        run("ip", "link", "set", "line", "up", "txqueuelen", "100000")
        # Each run starts knowing nothing of the path.
        Path("/proc/sys/net/ipv4/tcp_no_metrics_save").write_text("1")
        forked = multiprocessing.get_context("fork")
        mirror = forked.Process(target=reflect, args=(device.fileno(), round_trip / 2))
        mirror.start()
        try:
            yield
        finally:
            mirror.kill()
            mirror.join()


def first_backup(source: Path, round_trip: float, options: Options) -> float:
    with line(round_trip), started(Distant, options.work) as tool:
        return measure(tool, tool.backup(source, 0)).seconds


def distance(options: Options) -> None:
    tree = make_source("tree", options)
    files = files_of(tree)
    heading("10,000 files: seconds", "no delay", "100 ms", "round trips more")
    for title, chosen in (
        ("the tree's smallest", sorted(files, key=lambda file: file.stat().st_size)[:FILES]),
        ("the tree's first", files[:FILES]),
    ):
        source = options.work / "part"
        for file in chosen:
            copy = source / file.relative_to(tree)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)
        os.sync()
        runs = [
            (first_backup(source, 0, options), first_backup(source, ROUND_TRIP, options))
            for _ in range(options.runs)
        ]
        near, far = (statistics.median(times) for times in zip(*runs))
        size = sum(file.stat().st_size for file in chosen) >> 20
        row(f"{title}, {size} MiB", f"{near:.2f}", f"{far:.2f}", f"{(far - near) / ROUND_TRIP:.0f}")
        shutil.rmtree(source)

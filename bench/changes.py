"""What small changes cost on the wire, and what the file system saves on disk."""

import os
from pathlib import Path

from rig import MIB, Options, Shape, heading, make_source, measure, row, started
from tools import Hbackup


def traffic(options: Options) -> None:
    source, content = options.work / "changed", os.urandom(256 * MIB)
    source.mkdir()
    inserted = content[:100_000_000] + b"inserted" + content[100_000_000:]
    heading("a file of 256 MiB", "KiB on the wire", "of the file")
    with started(Hbackup, options.work) as tool:
        for change, version in (
            ("first backup", content),
            ("eight bytes inserted", inserted),
            ("a line appended", inserted + b"one more line\n"),
        ):
            (source / "file").write_bytes(version)
            wire = measure(tool, tool.backup(source, 0)).wire
            row(change, wire >> 10, f"{wire / len(version):.2%}")


def edit_in_place(file: Path) -> None:
    with file.open("r+b") as opened:
        opened.seek(file.stat().st_size // 2)
        opened.write(os.urandom(8))


def space(options: Options) -> None:
    tree, large = make_source("tree", options), options.work / "changed"
    heading("MiB added to the disk", "the tree", "that file, after an edit in place")
    for name, mkfs, mount in (
        ("ext4", "mkfs.ext4 -q", "noinit_itable"),
        ("XFS", "mkfs.xfs -q", "defaults"),
        ("Btrfs, `compress=zstd`", "mkfs.btrfs -q", "compress=zstd"),
    ):
        with started(Hbackup, options.work, Shape(mkfs, mount)) as tool:
            measure(tool, tool.backup(large, 0))
            edit_in_place(large / "file")
            edited = measure(tool, tool.backup(large, 1)).stored
            row(name, measure(tool, tool.backup(tree, 2)).stored // MIB, f"{edited / MIB:.1f}")


def changes(options: Options) -> None:
    traffic(options)
    space(options)

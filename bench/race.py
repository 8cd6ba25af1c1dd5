"""Races hbackup against the other tools."""

import os
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from rig import MIB, Options, Sample, files_of, heading, make_source, measure, row, run, started
from tools import Hbackup, Tool

STEPS = ["first backup", "unchanged", "edited", "restore", "full check"]


def edit(files: list[Path]) -> None:
    """Rewrites a few bytes of every hundredth file."""
    for path in files[::100]:
        with path.open("r+b") as file:
            file.seek(path.stat().st_size // 2)
            file.write(os.urandom(8))
    os.sync()


def lap(tool: Tool, source: Path, files: list[Path]) -> dict[str, Sample]:
    samples, dest = {}, tool.disk / "restored"
    dest.mkdir()
    for number, step in enumerate(STEPS[:3]):
        if step == "edited":
            edit(files)
        samples[step] = measure(tool, tool.backup(source, number))
    samples["restore"] = measure(tool, tool.restore(2, dest), dest)
    # Some tools restore the source's whole path.
    nested = dest / source.relative_to("/")
    run("diff", "-rq", "--no-dereference", source, nested if nested.exists() else dest)
    if check := tool.check():
        samples["full check"] = measure(tool, check)
    return samples


def report(source: str, samples: dict[tuple[str, str], list[Sample]], names: list[str]) -> None:
    def median(step: str, name: str, field: str) -> float | None:
        values = [getattr(sample, field) for sample in samples.get((step, name), [])]
        return statistics.median(values) if values else None

    for field, title, unit, steps in (
        ("seconds", "seconds", 1, STEPS),
        ("memory", "peak MiB of the largest process", MIB, STEPS),
        ("stored", "MiB added to the disk", MIB, STEPS[:3]),
        ("wire", "KiB on the wire", 1024, STEPS[:4]),
    ):
        shown = names[:1] if field == "wire" else names
        ratio = ["of the fastest peer"] if field == "seconds" and len(names) > 1 else []
        heading(f"{source}: {title}", *shown, *ratio)
        for step in steps:
            values = [median(step, name, field) for name in shown]
            digits = 2 if field == "seconds" else 0
            cells = ["" if value is None else f"{value / unit:.{digits}f}" for value in values]
            if ratio:
                best = min((value for value in values[1:] if value), default=None)
                cells.append(f"{values[0] / best:.2f}" if best and values[0] else "")
            row(step, *cells)


def race(kind: str, options: Options) -> None:
    source = make_source(kind, options)
    tools: list[type[Tool]] = [Hbackup, *options.peers]
    files, samples = files_of(source), defaultdict(list)
    for number in range(options.runs):
        for tool in tools:
            with started(tool, options.work) as running:
                results = lap(running, source, files)
            times = " ".join(f"{sample.seconds:.2f}" for sample in results.values())
            print(f"{kind}, run {number + 1}, {tool.name}: {times}", file=sys.stderr)
            for step, sample in results.items():
                samples[step, tool.name].append(sample)
    report(kind, samples, [tool.name for tool in tools])

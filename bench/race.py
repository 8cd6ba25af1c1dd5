"""Races hbackup against the other tools."""

import os
import statistics
import sys
from collections import defaultdict
from pathlib import Path

import baseline
from baseline import EDITED_EVERY, Layout
from over_ssh import OverSsh
from page_cache import pinned, warm
from rig import MIB, Options, Sample, files_of, heading, make_source, measure, row, run, started
from tools import Hbackup, LocalHbackup, Tool

STEPS = ["first backup", "unchanged", "edited", "restore", "full check"]

# The samples of each step and tool.
Samples = dict[tuple[str, type[Tool]], list[Sample]]


def edit(files: list[Path]) -> None:
    """Rewrites a few bytes of every hundredth file."""
    for path in files[::EDITED_EVERY]:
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
        warm(tool.store)
        samples[step] = measure(tool, tool.backup(source, number))
    warm(tool.store)
    samples["restore"] = measure(tool, tool.restore(2, dest), dest)
    # Some tools restore the source's whole path.
    nested = dest / source.relative_to("/")
    run("diff", "-rq", "--no-dereference", source, nested if nested.exists() else dest)
    # A store is checked where it lies, so the daemon plays no part in that.
    if (check := tool.check()) and not isinstance(tool, Hbackup):
        warm(tool.store)
        samples["full check"] = measure(tool, check)
    return samples


def median(samples: Samples, step: str, tool: type[Tool], field: str) -> float | None:
    values = [getattr(sample, field) for sample in samples.get((step, tool), [])]
    return statistics.median(values) if values else None


def report_seconds(title: str, samples: Samples, ours: type[Tool], peers: list[type[Tool]]) -> None:
    tools: list[type[Tool]] = [ours, *peers, Layout]
    heading(title, *(tool.name for tool in tools), "of the fastest peer", "of the layout")
    for step in STEPS:
        own, *others, layout = times = [median(samples, step, tool, "seconds") for tool in tools]
        if own is None:
            continue
        fastest = min((seconds for seconds in others if seconds), default=None)
        ratios = [own / other if other else None for other in (fastest, layout)]
        row(step, *("" if value is None else f"{value:.2f}" for value in [*times, *ratios]))


def report(source: str, samples: Samples, peers: list[type[Tool]]) -> None:
    local = [peer for peer in peers if not issubclass(peer, OverSsh)]
    over_ssh = [peer for peer in peers if peer not in local]
    report_seconds(f"{source}, locally: seconds", samples, LocalHbackup, local)
    report_seconds(f"{source}, over a network: seconds", samples, Hbackup, over_ssh)
    tables: list[tuple[str, str, int, list[str], list[type[Tool]]]] = [
        ("memory", "peak MiB of the largest process", MIB, STEPS, [LocalHbackup, Hbackup, *local]),
        ("stored", "MiB added to the disk", MIB, STEPS[:3], [LocalHbackup, *local]),
        ("wire", "KiB on the wire", 1024, STEPS[:4], [Hbackup, *over_ssh]),
    ]
    for field, title, unit, steps, tools in tables:
        heading(f"{source}: {title}", *(tool.name for tool in tools))
        for step in steps:
            values = [median(samples, step, tool, field) for tool in tools]
            row(step, *("" if value is None else f"{value / unit:.0f}" for value in values))


def race(kind: str, options: Options) -> None:
    source = make_source(kind, options)
    files = files_of(source)
    baseline.write_plans(source, options.work)
    samples: Samples = defaultdict(list)
    tools: list[type[Tool]] = [Layout, LocalHbackup, Hbackup, *options.peers]
    with pinned(files):
        for number in range(options.runs):
            for tool in tools:
                with started(tool, options.work) as running:
                    if tool is Layout:
                        results = baseline.lap(running, source, options.work)
                    else:
                        results = lap(running, source, files)
                times = " ".join(f"{sample.seconds:.2f}" for sample in results.values())
                print(f"{kind}, run {number + 1}, {tool.name}: {times}", file=sys.stderr)
                for step, sample in results.items():
                    samples[step, tool].append(sample)
    report(kind, samples, options.peers)

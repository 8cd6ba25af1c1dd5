"""How memory and time grow with the number of files, and with the size of the store."""

import statistics
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rig import MIB, Options, Sample, Shape, fresh_disk, heading, make_source, measure, row, run
from rig import started
from tools import Command, Hbackup

ROOMY = Shape("mkfs.ext4 -q -i 6144", size="24G", direct=True)
SERIES, BACKUPS = 100, 10_000


def generate(source: Path, files: int) -> Path:
    """Makes distinct small files, a hundred to a directory."""
    for number in range(files):
        directory = source / str(number // 10_000) / str(number // 100)
        if number % 100 == 0:
            directory.mkdir(parents=True)
        (directory / f"file-{number}").write_text(f"{number}\n" * 40)
    run("sync")
    return source


def life(tool: Hbackup, source: Path) -> dict[str, Sample]:
    """Two versions are backed up, both are checked, one is restored, and the first is pruned."""
    samples = {"first backup": measure(tool, tool.backup(source, 0))}
    samples["unchanged"] = measure(tool, tool.backup(source, 1))
    (source / "one more").write_text(str(tool.store))
    samples["edited"] = measure(tool, tool.backup(source, 2))
    samples["full check"] = measure(tool, tool.check())
    samples["restore"] = measure(tool, tool.restore(2, tool.disk / "restored"))
    # Retention keeps the two newest.
    for number in (3, 4):
        measure(tool, tool.backup(source, number))
    prune: Command = ["hbackup-server", "prune", tool.store, "--keep-within", "1s"]
    samples["prune"] = measure(tool, prune)
    if (tool.store / "data/source").exists():
        raise RuntimeError("the prune has left the first tree")
    return samples


def small_backup(tool: Hbackup, source: Path, series: int) -> Command:
    return ["hbackup", "backup", tool.remote, source, "--name", f"small-{series}"]


def crowded(full: Hbackup, options: Options) -> None:
    """Times a backup of ten new files, in an empty store and in this one, in turns."""
    source = options.work / "small"
    source.mkdir()
    (source / "0").touch()
    with ThreadPoolExecutor(4) as pool:
        def fill(series: int) -> None:
            for _ in range(BACKUPS // SERIES):
                full.prepare(*small_backup(full, source, series))

        list(pool.map(fill, range(SERIES)))
    with started(Hbackup, options.work, ROOMY) as empty:
        times: dict[Hbackup, list[float]] = {empty: [], full: []}
        for turn in range(21):
            for number in range(10):
                (source / str(number)).write_text(f"{turn} {number}")
            run("sync")
            for tool, seconds in times.items():
                seconds.append(measure(tool, small_backup(tool, source, 0)).seconds)
    heading("ten new files: ms", "an empty store", "a million objects and 10,000 backups")
    row("median of 21", *(f"{statistics.median(it) * 1000:.0f}" for it in times.values()))


def scale(options: Options) -> None:
    lives: dict[str, list[dict[str, Sample]]] = defaultdict(list)
    with fresh_disk(options.work, ROOMY) as disk:
        sources = {
            "the tree": make_source("tree", options),
            "100,000": generate(disk / "few", 100_000),
            "1,000,000": generate(disk / "many", 1_000_000),
        }
        for number in range(options.runs):
            for title, source in sources.items():
                with started(Hbackup, options.work, ROOMY) as tool:
                    lives[title].append(life(tool, source))
                    if title == "1,000,000" and number + 1 == options.runs:
                        report(lives)
                        crowded(tool, options)


def report(lives: dict[str, list[dict[str, Sample]]]) -> None:
    def peaks(title: str, step: str) -> str:
        client = max(life[step].client for life in lives[title])
        server = max(life[step].server for life in lives[title])
        return f"{client / MIB:.0f}, {server / MIB:.0f}"

    def seconds(title: str, step: str) -> float:
        return statistics.median(life[step].seconds for life in lives[title])

    steps = list(lives["the tree"][0])
    heading("highest peak in MiB: the command, and the daemon", *lives)
    for step in steps:
        row(step, *(peaks(title, step) for title in lives))
    heading("microseconds a file", "100,000", "1,000,000", "growth")
    for step in steps:
        few, many = seconds("100,000", step) * 10, seconds("1,000,000", step)
        row(step, f"{few:.1f}", f"{many:.1f}", f"{many / few - 1:+.0%}")

"""The memory of each command for one directory of 500,000 files, as a Maildir has."""

import json
import subprocess
from pathlib import Path

from rig import MIB, Options, fresh_disk, heading, measure, row, run, started
from scale import ROOMY
from tools import Command, LocalHbackup

FILES = 500_000


def generate(source: Path) -> Path:
    (source / "cur").mkdir(parents=True)
    for number in range(FILES):
        name = f"{1700000000 + number}.M{number * 7919 % 999983}P4711.mail.example.org,S=4096:2,S"
        (source / "cur" / name).write_text(f"Subject: {number}\n")
    run("sync")
    return source


def maildir(options: Options) -> None:
    work = options.work
    with fresh_disk(work, ROOMY) as disk, started(LocalHbackup, work, ROOMY) as tool:
        source = generate(disk / "mail")
        store, restored = tool.store, tool.disk / "restored"
        heading("one directory of 500,000 files", "peak MiB", "seconds")

        def show(title: str, command: Command) -> None:
            sample = measure(tool, command)
            row(title, sample.memory // MIB, f"{sample.seconds:.1f}")

        show("first backup", tool.backup(source, 0))
        (source / "cur/one more").write_text("new")
        show("next backup", tool.backup(source, 1))
        show("ls", ["hbackup", "ls", store, "source", "cur"])
        records = json.loads(subprocess.check_output(["hbackup", "list", "--json", store]))
        show("diff", ["hbackup", "diff", store, *(record["id"] for record in records)])
        show("find", ["hbackup", "find", store, "*"])
        show("check", tool.check())
        show("restore", tool.restore(1, restored))
        show("restore over it", [*tool.restore(1, restored), "--overwrite"])
        show("replicate", ["hbackup", "replicate", store, disk / "copy"])
        show("sync", ["hbackup", "sync", store, restored, "--name", "synced", "--auto"])
        for _ in range(2):
            measure(tool, tool.backup(source, 2))
        show("prune", ["hbackup-server", "prune", store, "--keep-within", "1s"])

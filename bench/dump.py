"""What a nightly dump costs on the wire, however it is handed over."""

import random
from pathlib import Path

from rig import MIB, Options, heading, measure, row, started
from tools import Command, Hbackup

SIZE = 48 * MIB
NIGHTS = 3


def new_row(rng: random.Random) -> bytes:
    return f"{rng.getrandbits(32)}\t{rng.randbytes(48).hex()}\n".encode()


def change(rows: list[bytes], rng: random.Random) -> None:
    """Makes one night's changes: three rows edited, one inserted, one deleted and 100 appended."""
    for _ in range(3):
        rows[rng.randrange(len(rows))] = new_row(rng)
    rows.insert(rng.randrange(len(rows)), new_row(rng))
    del rows[rng.randrange(len(rows))]
    rows.extend(new_row(rng) for _ in range(100))


def commands(tool: Hbackup, dump: Path) -> dict[str, Command]:
    backup: Command = ["hbackup", "backup", tool.remote]
    piped = f"hbackup backup {tool.remote} - --name piped.sql < {dump}"
    return {
        "from a command": [*backup, "--name", "db.sql", "--", "cat", dump],
        "from standard input": ["sh", "-c", piped],
        "as a dated file in a folder": [*backup, dump.parent],
        "as a dated file by itself": [*backup, dump],
    }


def dump(options: Options) -> None:
    folder = options.work / "dumps"
    folder.mkdir()
    heading("a dump of 48 MiB: MiB on the wire", *(f"night {n + 1}" for n in range(NIGHTS)))
    for number in range(4):
        rng = random.Random(1)
        rows = [new_row(rng) for _ in range(SIZE // len(new_row(rng)))]
        cells = []
        # Each way has a store of its own, or it would find the content of the others there.
        with started(Hbackup, options.work) as tool:
            for night in range(NIGHTS):
                file = folder / f"db-{1221 + night}.sql"
                file.write_bytes(b"".join(rows))
                way, command = list(commands(tool, file).items())[number]
                cells.append(f"{measure(tool, command).wire / MIB:.1f}")
                file.unlink()
                change(rows, rng)
        row(way, *cells)

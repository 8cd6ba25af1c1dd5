"""How each tool makes a store, backs up, restores and checks."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

Command = list[str | Path]
PASSWORD = "benchmark"


class Tool:
    """A tool on a local repository. `disk` is a fresh file system; `home` holds its cache."""

    # Its column in the tables, and the program that it runs.
    name = ""
    program = ""
    version_option = "--version"

    def __init__(self, disk: Path, home: Path) -> None:
        self.disk = disk
        self.store = disk / "store"
        self.home = home
        self.env = {"PATH": os.environ["PATH"], "HOME": str(home)}

    @classmethod
    def is_installed(cls) -> bool:
        return shutil.which(cls.program) is not None

    @classmethod
    def version(cls) -> str:
        printed = subprocess.check_output([cls.program, cls.version_option], text=True)
        return str(re.findall(r"\d+(?:\.\d+)+", printed)[0])

    def prepare(self, *command: str | Path) -> None:
        subprocess.run(command, env=self.env, check=True, capture_output=True)

    def start(self) -> None:
        raise NotImplementedError

    def backup(self, source: Path, number: int) -> Command:
        raise NotImplementedError

    def restore(self, number: int, dest: Path) -> Command:
        """The command runs in `dest`, which exists."""
        raise NotImplementedError

    def check(self) -> Command | None:
        return None

    def server_peak(self) -> int:
        """The peak memory, in bytes, of the tool's server since the last call."""
        return 0

    def stop(self) -> None:
        pass


class LocalHbackup(Tool):
    name = "hbackup, local"
    program = "hbackup"

    def start(self) -> None:
        self.prepare("hbackup-server", "init", self.store)
        self.remote = str(self.store)

    def backup(self, source: Path, number: int) -> Command:
        return ["hbackup", "backup", self.remote, source, "--name", "source"]

    def restore(self, number: int, dest: Path) -> Command:
        return ["hbackup", "restore", self.remote, "source", dest]

    def check(self) -> Command:
        return ["hbackup-check", self.store]


class Hbackup(LocalHbackup):
    """hbackup through its daemon."""

    name = "hbackup, daemon"
    bind = "127.0.0.1"

    def start(self) -> None:
        self.store.mkdir()
        settings, log = self.home / "server.toml", self.home / "log"
        settings.write_text(
            f'[store.s]\npath = "{self.store}"\n'
            f'[user.u]\nstore = "s"\npassword = "{PASSWORD}"\ncan = ["append", "read"]\n'
        )
        self.env["HBACKUP_PASSWORD"] = PASSWORD
        command: Command = ["hbackup-server", "-p", "0", "--bind", self.bind, "-f", settings]
        with log.open("w") as errors:
            self.daemon = subprocess.Popen(
                [*command, "--state-dir", self.home], env=self.env, stderr=errors
            )
        while not (found := re.search(r"listening on (\S+),", log.read_text())):
            if self.daemon.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.01)
        self.remote = found[1]

    def server_peak(self) -> int:
        process = Path(f"/proc/{self.daemon.pid}")
        peak = re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())[0]
        (process / "clear_refs").write_text("5")
        return int(peak) << 10

    def stop(self) -> None:
        self.daemon.terminate()
        self.daemon.wait()


class Rsync(Tool):
    name = program = "rsync"

    def start(self) -> None:
        self.store.mkdir()

    def backup(self, source: Path, number: int) -> Command:
        earlier = [f"--link-dest=../{number - 1}"] if number else []
        return ["rsync", "-a", *earlier, f"{source}/", self.store / str(number)]

    def restore(self, number: int, dest: Path) -> Command:
        return ["rsync", "-a", f"{self.store}/{number}/", dest]


class Restic(Tool):
    name = program = "restic"
    version_option = "version"

    def start(self) -> None:
        for key, value in (("REPOSITORY", str(self.store)), ("PASSWORD", PASSWORD)):
            self.env[f"{self.name.upper()}_{key}"] = value
        self.prepare(self.name, "init")

    def backup(self, source: Path, number: int) -> Command:
        return [self.name, "backup", source]

    def restore(self, number: int, dest: Path) -> Command:
        return ["restic", "restore", "latest", "--target", dest]

    def check(self) -> Command:
        return [self.name, "check", "--read-data"]


class Rustic(Restic):
    name = program = "rustic"
    version_option = "--version"

    def restore(self, number: int, dest: Path) -> Command:
        return ["rustic", "restore", "latest", dest]


class Borg(Tool):
    name = program = "borg"

    def start(self) -> None:
        self.env |= {"BORG_REPO": str(self.store), "BORG_PASSPHRASE": PASSWORD}
        self.prepare("borg", "init", "--encryption=repokey")

    def backup(self, source: Path, number: int) -> Command:
        return ["borg", "create", f"::{number}", source]

    def restore(self, number: int, dest: Path) -> Command:
        return ["borg", "extract", f"::{number}"]

    def check(self) -> Command:
        return ["borg", "check", "--verify-data"]


class Bupstash(Tool):
    name = program = "bupstash"
    version_option = "version"

    def start(self) -> None:
        key = self.home / "key"
        self.env |= {"BUPSTASH_REPOSITORY": str(self.store), "BUPSTASH_KEY": str(key)}
        self.prepare("bupstash", "new-key", "-o", key)
        self.prepare("bupstash", "init")

    def backup(self, source: Path, number: int) -> Command:
        return ["bupstash", "put", f"number={number}", source]

    def restore(self, number: int, dest: Path) -> Command:
        return ["bupstash", "restore", "--into", dest, f"number={number}"]

"""The peers that race hbackup's daemon: they reach their stores through OpenSSH, on loopback."""

import shutil
import socket
import subprocess
import time
from pathlib import Path

from tools import Bupstash, Command, Rsync, Tool

SSHD = "/usr/sbin/sshd"
# The benchmark has a network of its own, so no other server has this port.
PORT = 2222


class OverSsh(Tool):
    """Runs an SSH server for as long as the tool is started."""

    @classmethod
    def is_installed(cls) -> bool:
        return super().is_installed() and Path(SSHD).exists()

    def start_sshd(self) -> None:
        key = self.home / "ssh_key"
        self.prepare("ssh-keygen", "-t", "ed25519", "-N", "", "-f", key)
        Path("/run/sshd").mkdir(exist_ok=True)
        (self.home / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{PORT}\nHostKey {key}\nAuthorizedKeysFile {key}.pub\n"
            "StrictModes no\nPidFile none\n"
        )
        (self.home / "known_hosts").write_text(f"store {Path(f'{key}.pub').read_text()}")
        (self.home / "ssh_config").write_text(
            f"HostName 127.0.0.1\nPort {PORT}\nIdentityFile {key}\nIdentitiesOnly yes\n"
            f"BatchMode yes\nHostKeyAlias store\nUserKnownHostsFile {self.home}/known_hosts\n"
        )
        self.ssh = f"ssh -F {self.home}/ssh_config"
        self.sshd = subprocess.Popen([SSHD, "-D", "-f", self.home / "sshd_config"])
        while not is_listening():
            if self.sshd.poll() is not None:
                raise RuntimeError("sshd has not started")
            time.sleep(0.01)

    def stop(self) -> None:
        self.sshd.terminate()
        self.sshd.wait()


def is_listening() -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


class RsyncOverSsh(OverSsh, Rsync):
    name = "rsync, SSH"

    def start(self) -> None:
        self.start_sshd()
        super().start()
        self.env["RSYNC_RSH"] = self.ssh

    def backup(self, source: Path, number: int) -> Command:
        *start, target = super().backup(source, number)
        return [*start, f"store:{target}"]

    def restore(self, number: int, dest: Path) -> Command:
        return ["rsync", "-a", f"store:{self.store}/{number}/", dest]


class BupstashOverSsh(OverSsh, Bupstash):
    name = "bupstash, SSH"

    def start(self) -> None:
        self.start_sshd()
        super().start()
        del self.env["BUPSTASH_REPOSITORY"]
        serve = f"{shutil.which(self.program)} serve {self.store}"
        self.env["BUPSTASH_REPOSITORY_COMMAND"] = f"{self.ssh} store {serve}"

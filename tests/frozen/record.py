#!/usr/bin/env python3
"""Stands in for ssh, and writes down each frame in base64, after `>` (to the server) or `<`.

Usage: record.py FILE HOST COMMAND
"""

import base64
import subprocess
import sys
import threading
from typing import IO

HEADER = 6


def relay(source: IO[bytes], sink: IO[bytes], mark: str, log: IO[str]) -> None:
    while header := source.read(HEADER):
        frame = header + source.read(int.from_bytes(header[:4], "big"))
        log.write(f"{mark} {base64.b64encode(frame).decode()}\n")
        log.flush()
        sink.write(frame)
        sink.flush()
    sink.close()


def main() -> None:
    pipe = subprocess.PIPE
    server = subprocess.Popen(sys.argv[3], shell=True, stdin=pipe, stdout=pipe)
    assert server.stdout
    with open(sys.argv[1], "w") as log:
        up = threading.Thread(target=relay, args=(sys.stdin.buffer, server.stdin, ">", log))
        up.start()
        relay(server.stdout, sys.stdout.buffer, "<", log)
        up.join()


if __name__ == "__main__":
    main()

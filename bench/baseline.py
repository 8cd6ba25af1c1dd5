"""The layout baseline: what the kernel alone takes for each step of the race."""

import hashlib
import os
from pathlib import Path

from rig import Sample, files_of, measure
from tools import Tool

# The edits change one file in so many.
EDITED_EVERY = 100


class Layout(Tool):
    name = "layout"
    program = "hbackup-layout"

    def start(self) -> None:
        self.store.mkdir()


def write_plans(source: Path, plans: Path) -> None:
    """Writes what `hbackup-layout` must make of `source`, at first and after the edits."""
    directories = sorted(path for path in source.rglob("*") if path.is_dir())
    first = [f"d {path.relative_to(source)}" for path in directories if not path.is_symlink()]
    edited = list(first)
    seen = set()
    for number, path in enumerate(files_of(source)):
        with path.open("rb") as file:
            md5 = hashlib.file_digest(file, "md5").hexdigest()
        rest = f"{path.stat().st_size} {path.relative_to(source)}"
        first.append(f"{'l' if md5 in seen else 'f'} {md5} {rest}")
        seen.add(md5)
        if number % EDITED_EVERY == 0:
            edited.append(f"f {os.urandom(16).hex()} {rest}")
        else:
            edited.append(f"l {md5} {rest}")
    (plans / "first").write_text("\n".join(first))
    (plans / "edited").write_text("\n".join(edited))


def lap(tool: Tool, source: Path, plans: Path) -> dict[str, Sample]:
    first, edited = plans / "first", plans / "edited"
    return {
        "first backup": measure(tool, [tool.program, "create", first, tool.store]),
        "unchanged": measure(tool, [tool.program, "stat", first, source]),
        "edited": measure(tool, [tool.program, "create", edited, tool.store]),
        "restore": measure(tool, [tool.program, "restore", first, tool.disk]),
    }

"""The layout baseline: what the kernel alone takes for a first backup and an unchanged one."""

import hashlib
from pathlib import Path

from rig import Sample, files_of, measure
from tools import Tool


class Layout(Tool):
    name = "layout"
    program = "hbackup-layout"

    def start(self) -> None:
        self.store.mkdir()


def write_plan(source: Path, plan: Path) -> None:
    """Lists the directories and the files of `source`, as `hbackup-layout` takes them."""
    directories = sorted(path for path in source.rglob("*") if path.is_dir())
    lines = [f"d {path.relative_to(source)}" for path in directories if not path.is_symlink()]
    seen = set()
    for path in files_of(source):
        with path.open("rb") as file:
            md5 = hashlib.file_digest(file, "md5").hexdigest()
        kind = "l" if md5 in seen else "f"
        seen.add(md5)
        lines.append(f"{kind} {md5} {path.stat().st_size} {path.relative_to(source)}")
    plan.write_text("\n".join(lines))


def lap(tool: Tool, source: Path, plan: Path) -> dict[str, Sample]:
    return {
        "first backup": measure(tool, [tool.program, "create", plan, tool.store]),
        "unchanged": measure(tool, [tool.program, "stat", plan, source]),
    }

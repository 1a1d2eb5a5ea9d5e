"""The package's version, and what tells two builds of one version apart."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.4.0"


def build_id() -> str:
    """Stored answers, times and tasks serve only the build that made them.

    It follows from the source, so a correction takes effect even if nobody raises the version.
    """
    return f"{__version__}+{source_digest(Path(__file__).parents[1])}"


@cache
def source_digest(package: Path) -> str:
    """The same wherever the package lies, and whichever line endings its checkout has."""
    state = hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        state.update(f"{name}\0{(package / name).read_text(encoding='utf-8')}\0".encode())
    return state.hexdigest()[:12]

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.request import Inputs
from fairclust.tables.inputs import content_hashes, stage
from fairclust.tables.storage import Place


def load(folder, points, **flags):
    """The problem of some files, each given as a path, text, bytes or an Arrow table."""
    flags = {"k": 1, "points": points, **flags}
    for name in {"points", "sites", "distances"} & set(flags):
        content, path = flags[name], folder / f"{name}.file"
        if isinstance(content, pa.Table):
            pq.write_table(content, path)
        elif not isinstance(content, Path):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        flags[name] = str(content if isinstance(content, Path) else path)
    inputs = Inputs.checked(**flags)
    return stage(inputs, content_hashes(inputs), Place.of(folder / "work")).finish()

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fairclust.model.request import InputSpec
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.storage.places import Place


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
    inputs = InputSpec.checked(**flags)
    return read_problem(inputs, content_hashes(inputs), Place.of(folder / "work"))

"""Find files in a local store that is in use."""

import os
from pathlib import Path


def find(root, pattern="*"):
    """The files whose paths end in the pattern. Unlike `Path.rglob`, it bears a job's folder vanishing meanwhile."""
    paths = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    return sorted(path for path in paths if path.match(pattern))

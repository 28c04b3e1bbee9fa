"""Encoding and multiplying .npy files of 0.5 to 5 GB on the local backend. Needs Linux and 12 GB of disk."""

import json
import re
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from _measure import json_from, note, target
from polarlambda import Client

COLUMNS = 2000
STATUS = Path("/proc/self/status")


def run_watched(path: Path) -> None:
    peak = 0

    def watch() -> None:
        nonlocal peak
        while True:
            peak = max(peak, int(re.findall(r"RssAnon:\s+(\d+)", STATUS.read_text())[0]))
            time.sleep(0.005)

    threading.Thread(target=watch, daemon=True).start()
    x, start = np.random.default_rng(1).standard_normal(COLUMNS), time.perf_counter()
    with Client.local(path.with_name("store")) as client:
        answer = client.encode(path) @ x
        measured = {"seconds": time.perf_counter() - start, "mib": peak / 1024}
    np.testing.assert_allclose(answer, np.load(path, mmap_mode="r") @ x, rtol=0, atol=1e-9 * COLUMNS)
    print(json.dumps(measured))


def measure(gigabytes: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "A.npy"), np.random.default_rng(0)
        matrix = np.lib.format.open_memmap(path, "w+", float, (int(gigabytes * 1e9 / 8 / COLUMNS), COLUMNS))
        for top in range(0, len(matrix), 4096):
            rng.random(out=matrix[top : top + 4096])
        matrix.flush()
        del matrix
        measured = json_from(sys.executable, __file__, path)
    note(f"{gigabytes} GB: {measured['seconds']:.1f} s, {measured['mib']:.0f} MiB of anonymous memory")
    return measured


if __name__ == "__main__":
    if sys.argv[1:]:
        run_watched(Path(sys.argv[1]))
    elif not STATUS.exists():
        note("Skipped: only Linux tells anonymous memory from mapped files this way.")
    else:
        runs = {size: measure(size) for size in (0.5, 1.5, 3, 5)}
        target("MiB for 3 GB", runs[3]["mib"], at_most=750)
        target("memory at 5 GB / at 0.5 GB", runs[5]["mib"] / runs[0.5]["mib"], at_most=1.25)
        target("seconds per GB at 5 GB / at 0.5 GB", runs[5]["seconds"] / runs[0.5]["seconds"] / 10, at_most=1.5)

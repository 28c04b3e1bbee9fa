"""Encoding and transposing where the data is: python benchmarks/remote_encoding.py [SCALE] [PART ...]

The real encoder runs in a process of its own, through boto3, against S3 on loopback and without TLS. SCALE shrinks all
sizes. The parts are steps, traffic, cubed and slices. `steps transposing` also transposes the 5 GB, which takes some
minutes more; otherwise the transposing steps are those of 0.5 GB. Needs Linux, the test extra, and 25 GB of disk.
"""

import collections
import contextlib
import importlib.util
import itertools
import json
import os
import re
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

from _measure import HERE, json_from, note, target
from polarlambda import Client, PolarCode
from polarlambda_core.protocol import BYTES_PER_SECOND

# A multiple of k, so that the transpose keeps the code.
N, K, COLUMNS = 512, 448, 3 * 448


def mib(field: str, pid: object = "self") -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def random_file(path: Path, size: float, columns: int, dtype: str = "f8") -> Path:
    shape = (int(size / np.dtype(dtype).itemsize / columns), columns)
    matrix, rng = np.lib.format.open_memmap(path, "w+", dtype, shape), np.random.default_rng(0)
    for top in range(0, len(matrix), 4096):
        rng.random(out=matrix[top : top + 4096], dtype=dtype)
    return path


def coordinate(given: dict[str, Any]) -> dict[str, Any]:
    """In the client's process. The summaries are fetched too, as the first products would."""
    from polarlambda.backends.aws._encoder import LambdaEncoder

    used, start = collections.defaultdict(collections.Counter), LambdaEncoder.start

    def recording(self: LambdaEncoder, event: dict[str, Any], wanted: Any) -> Any:
        name = f"{event['step']}{' of A.T' * bool(event['plan'] and event['plan']['original'])}"
        future = start(self, event, wanted)
        future.add_done_callback(lambda done: used[name].update(done.result().get("used", {}), steps=1))
        return future

    warnings.filterwarnings("ignore", "The account's Lambda concurrency")
    # A step that waits for this machine's disk is not lost, and a backup would share its process.
    patient = mock.patch("polarlambda.encoding._on_lambda.hedging_delay", return_value=600)
    with mock.patch.object(LambdaEncoder, "start", recording), patient, Client.aws(**given["stack"]) as client:
        matrices = [client.encode("s3://source/A.npy", code=given["code"] and PolarCode(*given["code"]))]
        peaks = {"encoding": peaks_so_far()}
        if given["transposes"]:
            matrices.append(matrices[0].T)
            peaks["transposing"] = peaks_so_far()
        assert all(each.encoding.where == "lambda" for each in matrices)
        summaries = [each._stored.summary for each in matrices]
    # The summaries check what the steps read, and with the transpose's, what they decoded.
    source = np.load(given["path"], mmap_mode="r")
    for summary, matrix in zip(summaries, (source, source.T), strict=False):
        expected = np.ldexp(summary.weights[:, 0].astype(float), -summary.exponents).astype(source.dtype) @ matrix
        np.testing.assert_allclose(summary.combinations[0], expected, atol=1e-3 * np.abs(expected).max())
    return {"used": used, "peaks": peaks}


def peaks_so_far() -> dict[str, float]:
    """The encoder's process is the client's sibling."""
    siblings = [each.pid for each in psutil.Process().parent().children() if each.pid != os.getpid()]
    return {"client": mib("VmHWM"), "worker": max(mib("VmHWM", pid) for pid in siblings)}


def on_lambda(size: float, columns: int, dtype: str, code: list[int] | None, transposes: bool = True) -> dict[str, Any]:
    from _encoder_cloud import encoder_cloud

    with tempfile.TemporaryDirectory() as folder:
        path = random_file(Path(folder, "A.npy"), size, columns, dtype)
        with encoder_cloud(path, concurrency=1 if code else 1000) as cloud:
            others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
            stack = {"bucket": "data", "function": "polarlambda-worker"}
            given = {"stack": stack, "code": code, "path": str(path), "transposes": transposes}
            run = json_from(sys.executable, __file__, "coordinate", given=given, env=others | cloud.variables)
            seen = cloud.seen()
    return run | {"traffic": (seen["bytes_up"] + seen["bytes_down"]) / size}


def steps(scale: float) -> None:
    from _terabytes import PretendedArray, on_paper

    small = on_lambda(0.5e9 * scale, COLUMNS, "f8", [N, K])
    large = on_lambda(5e9 * scale, COLUMNS, "f8", [N, K], transposes="transposing" in sys.argv)
    for work, who in itertools.product(large["peaks"], ("client", "worker")):
        less, more = (run["peaks"][work][who] for run in (small, large))
        note(f"{work}, the {who}'s peak: {less:.0f} MiB at {scale / 2:g} GB, {more:.0f} MiB at {5 * scale:g} GB")
        target(f"{work}, the {who}'s memory, large / small", more / less, at_most=1.15)
    cpu_per_byte = {}
    for name, used in (small["used"] | large["used"]).items():
        if moved := used.get("bytes_read", 0) + used.get("bytes_written", 0):
            cpu_per_byte[name], count = used["cpu_seconds"] / moved, used["steps"]
            note(
                f"{name:15} {count:3} steps, each {moved / count / 1e6:6.1f} MB, {used['reads'] / count:4.0f} reads, "
                f"{used.get('writes', 0) / count:3.0f} writes and {used['cpu_seconds'] / count:.2f} s of CPU"
            )
    for name, cpu in cpu_per_byte.items():
        if name.split()[0] not in ("survey", "summary"):
            target(f"{name}: CPU / transfers at 78 MB/s", cpu * BYTES_PER_SECOND, at_most=0.3)
    on_paper(cpu_per_byte, PretendedArray((18_750_000, 10_000), "f8"), "f8")


def traffic(scale: float) -> None:
    for dtype in ("float64", "float32"):
        run = on_lambda(0.25e9 * scale, 1000, dtype, None)
        target(f"client traffic / matrix, 1,000 columns of {dtype}", run["traffic"], at_most=0.02)


def cubed(scale: float) -> None:
    import zarr

    from wait import peers_python

    with tempfile.TemporaryDirectory() as folder, Client.local(Path(folder, "store")) as client:
        matrix, source = np.load(random_file(Path(folder, "A.npy"), 0.4e9 * scale, 1000)), f"{folder}/A.zarr"
        zarr.create_array(source, shape=matrix.shape, dtype=matrix.dtype, chunks=(1250, 1000))[:] = matrix
        ours, theirs = [], []
        python = sys.executable if importlib.util.find_spec("cubed") else peers_python()
        for _ in range(3):
            start = time.perf_counter()
            A = client.encode(source)
            ours.append(time.perf_counter() - start)
            np.testing.assert_allclose(A @ matrix[0], matrix @ matrix[0])
            A.delete()
            given = {"source": source, "chunks": (len(matrix), 25)}
            theirs.append(json_from(python, HERE / "peers" / "rechunk_with_cubed.py", given=given)["seconds"])
    note(f"{matrix.nbytes / 1e6:.0f} MB of Zarr: ours {min(ours):.2f} s; Cubed, to columns, {min(theirs):.2f} s")
    target("local encoding / Cubed's rechunk", min(ours) / min(theirs), at_most=1)


def encode_sliced(given: dict[str, Any]) -> dict[str, float]:
    """In a process of its own. Anonymous memory leaves out the pages of a mapped file."""
    import dask.array
    import h5py
    import netCDF4
    import xarray
    import zarr

    folder, peak = Path(given["folder"]), 0.0
    source = {
        "a memory map": lambda: np.load(folder / "A.npy", mmap_mode="r"),
        "h5py": lambda: h5py.File(folder / "A.nc")["A"],
        "netCDF": lambda: netCDF4.Dataset(folder / "A.nc")["A"],
        "xarray": lambda: xarray.open_dataset(folder / "A.nc")["A"],
        "Zarr": lambda: zarr.open_array(folder / "A.zarr"),
        "Dask": lambda: dask.array.from_array(h5py.File(folder / "A.nc")["A"], chunks=(4000, 1000)),
    }[given["library"]]()

    def watch() -> None:
        nonlocal peak
        while True:
            peak = max(peak, mib("RssAnon"))
            time.sleep(0.005)

    before = mib("RssAnon")
    threading.Thread(target=watch, daemon=True).start()
    with Client.local(folder / "store") as client:
        return {"seconds": client.encode(source).encoding.seconds, "mib": peak - before}


def slices(scale: float) -> None:
    import netCDF4
    import zarr

    with tempfile.TemporaryDirectory() as folder:
        matrix = np.load(random_file(Path(folder, "A.npy"), 0.8e9 * scale, 1000), mmap_mode="r")
        options = {"shape": matrix.shape, "dtype": matrix.dtype, "chunks": (1000, 1000), "compressors": None}
        zarr.create_array(f"{folder}/A.zarr", **options)[:] = matrix
        with contextlib.closing(netCDF4.Dataset(f"{folder}/A.nc", "w")) as file:
            file.createVariable("A", "f8", list(map(file.createDimension, "yx", matrix.shape)))[:] = matrix
        runs = {
            library: json_from(sys.executable, __file__, "encode_sliced", given={"folder": folder, "library": library})
            for library in ("a memory map", "h5py", "netCDF", "xarray", "Zarr", "Dask")
        }
    for library, run in runs.items():
        note(
            f"{matrix.nbytes / 2**20:.0f} MiB from {library}: {run['mib']:.0f} MiB more memory, {run['seconds']:.1f} s"
        )
    mapped = runs.pop("a memory map")["mib"]
    target("the most memory of these / a memory map's", max(run["mib"] for run in runs.values()) / mapped, at_most=1.25)


if __name__ == "__main__":
    if sys.argv[1:] in (["coordinate"], ["encode_sliced"]):
        print(json.dumps(globals()[sys.argv[1]](json.load(sys.stdin))))
    elif not Path("/proc/self/status").exists():
        note("Skipped: it reads memory as Linux reports it.")
    else:
        for part in (steps, traffic, cubed, slices):
            if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
                part(float(sys.argv[1]) if sys.argv[1:] else 1)

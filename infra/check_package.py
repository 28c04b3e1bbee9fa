"""Checks what `sam build` made: `python infra/check_package.py .aws-sam/build/Worker`. Needs Linux and the test extra.

The handler runs on Python 3.13 with only the package on its path, in the template's stack and under its policies,
all on loopback. The architecture that this machine cannot run is checked by its ELF headers.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import python313
import zarr

from polarlambda import Client, PolarCode, ops

ROOT = Path(__file__).resolve().parents[1]
ELF_MACHINES = {62: "x86_64", 183: "aarch64"}


def require(holds: object, problem: str) -> None:
    if not holds:
        sys.exit(problem)


def check_pins(package: Path) -> None:
    lines = (ROOT / "lambdas" / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pinned = {line.replace("-", "_").replace("==", "-") for line in lines if "==" in line}
    installed = {path.stem for path in package.glob("*.dist-info")}
    if (ROOT / "lambdas" / "polarlambda_operations" / "requirements.txt").exists():
        installed &= pinned
    require(pinned == installed, f"The package and lambdas/requirements.txt differ in {sorted(pinned ^ installed)}.")


def check_binaries(package: Path) -> None:
    modules = defaultdict(set)
    libraries = set()
    for path in package.rglob("*.so*"):
        with path.open("rb") as file:
            header = file.read(20)
        machine = ELF_MACHINES.get(int.from_bytes(header[18:], "little")) if header[:4] == b"\x7fELF" else None
        require(machine, f"{path} is not a Linux binary for x86_64 or arm64.")
        name, tagged, _ = str(path.relative_to(package)).partition(".cpython-")
        if tagged:
            suffix = f".cpython-313-{machine}-linux-gnu.so"
            require(path.name.endswith(suffix), f"{path} is built for {machine}, so its name must end in {suffix}.")
            modules[machine].add(name)
        elif "openblas" in path.name:
            libraries.add(machine)
    require(libraries == set(ELF_MACHINES.values()), f"OpenBLAS is there for {libraries}, not for both architectures.")
    lopsided = sorted(modules["x86_64"] ^ modules["aarch64"])
    require(modules["aarch64"] and not lopsided, f"Extension modules are missing for one architecture: {lopsided}.")


def check_bytecode(package: Path) -> None:
    for name in ("numpy", "botocore", "zarr", "polarlambda_core", "polarlambda_worker"):
        compiled = package / name / "__pycache__" / "__init__.cpython-313.pyc"
        # A time stamp in place of a hash would be stale once the package is zipped.
        require(compiled.exists() and compiled.read_bytes()[4] & 1, f"{compiled} must exist and be hash-based.")


def check_encodings(cloud: Any, client: Client, matrix: np.ndarray, x: np.ndarray) -> None:
    """Encode two Zarr arrays, which between them need every compiled library that zarr brings."""
    bucket = cloud.add_bucket("listed")
    for options in ({"zarr_format": 2, "compressors": {"id": "blosc"}}, {"shards": (20, 20)}):
        with tempfile.TemporaryDirectory() as folder:
            zarr.create_array(folder, shape=matrix.shape, dtype=matrix.dtype, chunks=(10, 10), **options)[:] = matrix
            name = Path(folder).name
            for path in filter(Path.is_file, Path(folder).rglob("*")):
                cloud.put(f"{name}/{path.relative_to(folder).as_posix()}", path.read_bytes(), bucket=bucket)
        coded = client.encode(f"s3://{bucket}/{name}")
        np.testing.assert_allclose(coded.T @ (coded @ x), matrix.T @ (matrix @ x), atol=1e-7)
        require(coded.encoding.where == coded.T.encoding.where == "lambda", "The encoder did not do the work.")


def check_jobs(package: Path, python: str) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from offline import Fate, offline_cloud

    rng = np.random.default_rng(0)
    matrix, x = rng.standard_normal((50, 20)), rng.standard_normal(20)
    cases = [
        (ops.MatMul(x), matrix @ x),
        (ops.FFT(), np.fft.fft(matrix)),
        (ops.Convolve(x), [np.convolve(row, x) for row in matrix]),
    ]
    with offline_cloud(iam=True, folders=[package], python=python) as cloud, Client.aws(stack=cloud.stack) as client:
        cloud.lambda_.script(Fate(drop=True), worker=3)
        coded = client.encode(matrix, code=PolarCode(n=8, k=5))
        for operation, expected in cases:
            np.testing.assert_allclose(coded.submit(operation, timeout=60).result(), expected, atol=1e-9)
        check_encodings(cloud, client, matrix, x)


if __name__ == "__main__":
    built = Path(sys.argv[1]).resolve()
    check_pins(built)
    check_binaries(built)
    check_bytecode(built)
    check_jobs(built, python313.find() or sys.exit(python313.MISSING))
    print("The package has its pinned wheels for both architectures. On Python 3.13 it ran jobs and encoded Zarr.")

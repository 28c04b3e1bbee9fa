"""Gives a function the package that all of them share: `python infra/build_once.py FOLDER`.

SAM asks for each function's package separately. The first is built, and the others are copies of it.
"""

import hashlib
import shutil
import sys
from pathlib import Path

import build_package


def provide(package: Path) -> None:
    # A stamp lies beside each finished package, and names what it was built from.
    inputs = _fingerprint()
    own_stamp = package.with_name(f"{package.name}.inputs")
    own_stamp.unlink(missing_ok=True)
    finished = [stamp.with_suffix("") for stamp in package.parent.glob("*.inputs") if stamp.read_text() == inputs]
    if twin := next((folder for folder in finished if any(folder.glob("*"))), None):
        shutil.copytree(twin, package, dirs_exist_ok=True)
    else:
        build_package.build(package)
    own_stamp.write_text(inputs)


def _fingerprint() -> str:
    digest = hashlib.sha256(f"{build_package.architectures()} {build_package.saved_architecture()}".encode())
    for path in sorted([*build_package.LAMBDAS.rglob("*"), Path(build_package.__file__)]):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(bytes(path) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


if __name__ == "__main__":
    try:
        provide(Path(sys.argv[1]).resolve())
    except build_package.BuildError as error:
        sys.exit(str(error))

"""Builds the worker's package: `python infra/build_package.py FOLDER`. `sam build` calls it.

`sam deploy --guided` asks for the architecture after the build, so the package must run on both. The two sets of
wheels are laid over each other. Their extension modules and libraries have different names, and Python loads its own.
Where both do not fit, as with SciPy, the package is built for the one that `samconfig.toml` would deploy.
"""

import filecmp
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import python313

LAMBDAS = Path(__file__).resolve().parents[1] / "lambdas"
OWN_PACKAGES = ("polarlambda_core", "polarlambda_worker", "polarlambda_operations")
MACHINES = {"arm64": "aarch64", "x86_64": "x86_64"}
ONLY = "POLARLAMBDA_BUILD_ONLY"
DEFAULT_ARCHITECTURE = "arm64"
LIMIT_BYTES = 250 * 2**20

_GLIBC_MINORS = range(34, 16, -1)  # Amazon Linux 2023 has glibc 2.34, and pip does not imply the older tags.
_UNUSED = (
    "bin",
    "numpy/**/tests",
    "numpy/**/*.pyi",
    "numpy/**/*.a",
    "numpy/_core/include",
    "scipy/**/tests",
    "numcodecs/tests",
    "donfig/tests",
    "zarr/testing",
    "yaml/*.so",
)
_ZARR = ("zarr", "numcodecs")
_SERVICES = ("s3", "sts")
_ONE_ARCHITECTURE = f"build for the one architecture you deploy: `{ONLY}=arm64 sam build`"


class BuildError(Exception):
    pass


class DoesNotFit(BuildError):
    """The package is too large, or its two architectures collide."""


def build(package: Path, wanted: list[str] | None = None) -> None:
    wanted = wanted or architectures()
    try:
        build_for(wanted, package)
    except DoesNotFit as error:
        if len(wanted) == 1:
            raise BuildError(f"{error} Drop a requirement of your operations.") from error
        only = saved_architecture()
        print(
            f"{error}\nBuilding for {only} alone, which is what `sam deploy` will use. To deploy the other "
            f"architecture, build again with {ONLY} set to it."
        )
        shutil.rmtree(package)
        build(package, [only])


def build_for(chosen: list[str], package: Path) -> None:
    for architecture in chosen:
        with tempfile.TemporaryDirectory() as wheels:
            _install(MACHINES[architecture], Path(wheels))
            prune(Path(wheels))
            overlay(Path(wheels), package)
    copy_own_code(LAMBDAS, package)
    _compile(package)
    make_room(package, LAMBDAS / "polarlambda_operations" / "requirements.txt")
    require_size(package)


def architectures() -> list[str]:
    only = os.environ.get(ONLY)
    if only and only not in MACHINES:
        raise BuildError(f"{ONLY} is {only!r}. Set it to arm64 or x86_64, or unset it to build for both.")
    return [only] if only else list(MACHINES)


def saved_architecture(settings: Path = LAMBDAS.parent / "samconfig.toml") -> str:
    """Return the Architecture parameter that SAM has saved, or else the template's default."""
    saved = tomllib.loads(settings.read_text(encoding="utf-8")).get("default", {}) if settings.exists() else {}
    overrides = [saved.get(name, {}).get("parameters", {}).get("parameter_overrides") for name in ("deploy", "global")]
    found = re.search(r"Architecture\W+(?:ParameterValue\W+)?(arm64|x86_64)", str(overrides))
    return found[1] if found else DEFAULT_ARCHITECTURE


def prune(wheels: Path) -> None:
    unused = [path for pattern in _UNUSED for path in wheels.glob(pattern)]
    for models in ("botocore/data/*", "boto3/data/*"):
        unused += [path for path in wheels.glob(models) if path.is_dir() and path.name not in _SERVICES]
    for path in unused:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def overlay(wheels: Path, package: Path) -> None:
    for source in sorted(path for path in wheels.rglob("*") if path.is_file()):
        name = source.relative_to(wheels)
        target = package / name
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)
        elif not _describes_build(name) and not filecmp.cmp(source, target, shallow=False):
            raise DoesNotFit(f"{name.as_posix()} differs between arm64 and x86_64, and a package can hold only one.")


def copy_own_code(lambdas: Path, package: Path) -> None:
    ignore = shutil.ignore_patterns("__pycache__", ".*", "README.md", "requirements.txt")
    for name in OWN_PACKAGES:
        if (lambdas / name).is_dir():
            shutil.copytree(lambdas / name, package / name, ignore=ignore, dirs_exist_ok=True)


def make_room(package: Path, requirements: Path, limit: int = LIMIT_BYTES) -> None:
    """Leave zarr out if that makes the package fit. Zarr sources can also pass through the client."""
    wanted = requirements.read_text(encoding="utf-8").lower() if requirements.exists() else ""
    if _size(package) > limit and not any(name in wanted for name in _ZARR):
        for path in [path for name in _ZARR for path in (*package.glob(name), *package.glob(f"{name}-*.dist-info"))]:
            shutil.rmtree(path)
        require_size(package, limit)
        print(f"zarr is left out to make room, so the encoder cannot read Zarr. To keep it, {_ONE_ARCHITECTURE}.")


def require_size(package: Path, limit: int = LIMIT_BYTES) -> None:
    if (size := _size(package)) > limit:
        raise DoesNotFit(f"The package has {size / 2**20:.0f} MB but Lambda allows {limit / 2**20:.0f} MB.")


def _size(package: Path) -> int:
    return sum(path.stat().st_size for path in package.rglob("*") if path.is_file())


def _describes_build(name: Path) -> bool:
    return name.parts[0].endswith(".dist-info") or name.name == "__config__.py"


def _install(machine: str, target: Path) -> None:
    platforms = [f"manylinux_2_{minor}_{machine}" for minor in _GLIBC_MINORS] + [f"manylinux2014_{machine}"]
    requirements = [LAMBDAS / "requirements.txt", *LAMBDAS.glob("polarlambda_operations/requirements.txt")]
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", str(target)]
    command += ["--only-binary=:all:", "--implementation=cp", f"--python-version={python313.VERSION}"]
    command += [f"--platform={platform}" for platform in platforms]
    command += [f"--requirement={path}" for path in requirements]
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        raise BuildError(
            f"{ran.stderr}\n{sys.executable} could not install the requirements. It needs pip, and each requirement "
            f"needs a Linux {machine} wheel for Python {python313.VERSION} that agrees with lambdas/requirements.txt."
        )


def _compile(package: Path) -> None:
    """Add bytecode. Lambda's code folder is read-only, so every cold start would compile NumPy and boto3 again."""
    python = python313.find()
    if python is None:
        print(f"The package works, but has no bytecode and starts more slowly. {python313.MISSING}")
        return
    # Zipping resets the times that ordinary bytecode is checked against.
    command = [python, "-I", "-m", "compileall", "-qq", "-f", "-j0", "-s", str(package), "-p", "/var/task"]
    # Some wheels hold templates that do not compile, so only our own code must succeed.
    subprocess.run([*command, "--invalidation-mode=unchecked-hash", str(package)])
    own = [str(package / name) for name in OWN_PACKAGES if (package / name).is_dir()]
    command[command.index("-qq")] = "-q"
    ran = subprocess.run([*command, "--invalidation-mode=checked-hash", *own], capture_output=True, text=True)
    if ran.returncode:
        raise BuildError(f"{ran.stdout}\nFix this module: it must be valid Python {python313.VERSION}.")


if __name__ == "__main__":
    try:
        build(Path(sys.argv[1]).resolve())
    except BuildError as error:
        sys.exit(str(error))

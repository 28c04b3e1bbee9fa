"""Deploys the stack to MiniStack, an AWS emulator on this machine, and opens a shell that uses it: `make emulate`.

No account is needed, and none is reached: every tool gets made-up credentials and an endpoint on loopback.
"""

import contextlib
import json
import os
import platform
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import python313
import trustme

ROOT = Path(__file__).resolve().parents[1]
REGION = "eu-west-1"
STACK = "polarlambda"
# The emulator runs workers on this machine's processor, whatever the template says. Half the package is quicker too.
THIS_ARCHITECTURE = {"POLARLAMBDA_BUILD_ONLY": "arm64" if platform.machine() == "aarch64" else "x86_64"}

_BIN = Path(sys.executable).parent
_DEPLOYED = ("template.yaml", "samconfig.toml", "lambdas", "infra")
# Each worker is a process that unpacks the whole package for itself.
_CONCURRENCY = 4
_START_SECONDS = 60


@dataclass(frozen=True)
class Emulator:
    """A running emulator. `variables` point a process at it, as the account's root user."""

    folder: Path
    variables: dict[str, str]

    def run(self, script: str, cwd: Path, *, answers: str = "", **variables: str) -> str:
        """Run shell commands against the emulator, show their output, and return it. Exits if one fails."""
        print(f"$ {script}", flush=True)
        began, env = time.monotonic(), self.variables | variables
        ran = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script], cwd=cwd, env=env, input=answers, capture_output=True, text=True
        )
        if ran.returncode:
            log = (self.folder / "emulator.log").read_text(errors="replace")[-3000:]
            sys.exit(f"The emulator's log ends:\n{log}\n{ran.stdout[-6000:]}{ran.stderr[-6000:]}\nThat command failed.")
        # SAM prints hundreds of lines.
        print(f"{'' if 'sam ' in script else ran.stdout}({time.monotonic() - began:.0f} s)", flush=True)
        return ran.stdout

    def copy_of_the_repository(self) -> Path:
        """Return a folder to deploy from, so that SAM leaves the real `samconfig.toml` alone."""
        copy = self.folder / "repository"
        copy.mkdir()
        for name in _DEPLOYED:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
        # A profile, a Region or parameters that were saved for a real account mean nothing here.
        settings = f'stack_name = "{STACK}"\ncapabilities = "CAPABILITY_IAM"\nresolve_s3 = true'
        (copy / "samconfig.toml").write_text(f"version = 0.1\n[default.global.parameters]\n{settings}\n")
        return copy


@contextlib.contextmanager
def emulator() -> Iterator[Emulator]:
    """Start the emulator over TLS on loopback, enforcing signatures and IAM. All that it stored ends with it."""
    server = _environment("emulator", python313.find() or sys.exit(python313.MISSING))
    tools = _environment("sam", sys.executable)
    with tempfile.TemporaryDirectory(prefix="polarlambda-emulator-") as name:
        folder, port = Path(name), _free_port()
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "authority.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
        (folder / "sam").mkdir()
        (folder / "sam" / "metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))
        endpoint = {
            "AWS_ENDPOINT_URL": f"https://127.0.0.1:{port}",
            "AWS_CA_BUNDLE": str(folder / "authority.pem"),
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        variables = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | endpoint
        variables |= {
            "PATH": os.pathsep.join([str(_BIN), str(tools), *os.get_exec_path()]),
            "SAM_CLI_TELEMETRY": "0",
            "__SAM_CLI_APP_DIR": str(folder / "sam"),
            "no_proxy": ",".join(filter(None, ("127.0.0.1", os.environ.get("no_proxy") or os.environ.get("NO_PROXY")))),
        }
        with _serving(server, folder, port, endpoint):
            yield Emulator(folder, variables)


@contextlib.contextmanager
def _serving(server: Path, folder: Path, port: int, endpoint: dict[str, str]) -> Iterator[None]:
    # By default MiniStack binds every interface, opens further listeners and uses Docker. It inherits no variable, so
    # none of the user's can turn those on. Its own TLS mode would also take port 443, so hypercorn serves it.
    settings = endpoint | {
        "BIND_HOST": "127.0.0.1",
        "IOT_MTLS_ENABLED": "0",
        "SFTP_ENABLED": "0",
        "LAMBDA_EXECUTOR": "local",
        "DOCKER_HOST": f"unix://{folder}/no-docker.sock",
        "AUTH": "true",
        "GATEWAY_PORT": str(port),
        "LAMBDA_ACCOUNT_CONCURRENCY": str(_CONCURRENCY),
        "TMPDIR": str(folder),
    }
    command = [server / "python", "-m", "hypercorn", "ministack.app:app", "--bind", f"127.0.0.1:{port}"]
    command += ["--certfile", folder / "server.pem", "--keyfile", folder / "server.pem", "--keep-alive", "75"]
    # With no workers of its own, hypercorn serves from this process, which may then have children.
    command += ["--workers", "0"]
    with (folder / "emulator.log").open("w") as log:
        process = subprocess.Popen(command, env=settings, cwd=folder, stdout=log, stderr=log, start_new_session=True)
    try:
        deadline = time.monotonic() + _START_SECONDS
        while not _is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{(folder / 'emulator.log').read_text()}\nThe emulator did not start.")
            time.sleep(0.1)
        yield
    finally:
        # The group holds the emulator and the workers that it started.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _environment(name: str, python: str) -> Path:
    """Return the `bin` folder of a virtual environment with `.ci/NAME.txt`. It is kept for the next run."""
    folder = ROOT / f".venv-{name}"
    if not folder.exists():
        print(f"Installing .ci/{name}.txt into {folder.name}", flush=True)
        subprocess.run([_BIN / "uv", "venv", "--quiet", "--python", python, folder], check=True)
    requirements = ROOT / ".ci" / f"{name}.txt"
    subprocess.run([_BIN / "uv", "pip", "install", "--quiet", "--python", folder, "-r", requirements], check=True)
    return folder / "bin"


def _free_port() -> int:
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


def _is_listening(port: int) -> bool:
    with socket.socket() as trial:
        return trial.connect_ex(("127.0.0.1", port)) == 0


def exit_cleanly_on_signals() -> None:
    """Make SIGTERM and a closed terminal unwind the stack, so that the emulator never outlives this process."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))


def _shell_variables(aws: Emulator, copy: Path) -> dict[str, str]:
    """Return the variables of the user's shell. Its `sam` deploys the user's functions, but saves only to the copy."""
    functions, sam = "lambdas/polarlambda_operations", shutil.which("sam", path=aws.variables["PATH"])
    (folder := aws.folder / "bin").mkdir()
    (folder / "sam").write_text(
        f"#!/bin/sh\nset -e\ncd {shlex.quote(str(copy))}\n"
        f"rm -rf {functions}\ncp -R {shlex.quote(str(ROOT / functions))} {functions}\n"
        f'exec {shlex.quote(str(sam))} "$@"\n'
    )
    (folder / "sam").chmod(0o755)
    path = f"{folder}{os.pathsep}{aws.variables['PATH']}"
    return aws.variables | THIS_ARCHITECTURE | {"PATH": path, "PS1": r"(emulator) \w \$ "}


def main() -> None:
    exit_cleanly_on_signals()
    with emulator() as aws:
        copy = aws.copy_of_the_repository()
        print("Building and deploying take about two minutes.")
        aws.run("sam build && sam deploy", copy, **THIS_ARCHITECTURE)
        aws.run(f"polarlambda doctor --stack {STACK}", copy)
        print(f"Warnings are expected: the emulator runs {_CONCURRENCY} workers at once, and does not route by tenant.")
        if sys.stdin.isatty():
            print(f'Here, sam, --stack {STACK} and Client.aws("{STACK}") use the emulator. `exit` ends it.')
            # The user's start-up files could put another Python first, or point the tools at a real account.
            subprocess.run(["bash", "--norc"], env=_shell_variables(aws, copy), check=False)


if __name__ == "__main__":
    main()

"""The parts of the emulator's run that need no emulator. `.ci/run emulator` does the whole."""

import importlib
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "infra")
    return importlib.import_module


def test_the_manual_shows_every_command_that_is_run(load):
    commands = load("check_on_emulator").documented()
    assert "--save-params" in commands["grant"]
    assert "--stack polarlambda" in commands["doctor"] and "--stack polarlambda" in commands["benchmark"]


def test_a_command_is_found_however_the_page_is_worded(load, tmp_path):
    (page := tmp_path / "page.md").write_text(
        "Use `sam deploy`.\n```sh\nmake demo  # not sam deploy\n```\n```bash\nsam deploy \\\n--guided  # Asks\n```\n"
    )
    assert load("check_on_emulator").command(page, "sam deploy").split() == ["sam", "deploy", "--guided"]
    with pytest.raises(SystemExit, match=r"page\.md no longer shows `sam delete`"):
        load("check_on_emulator").command(page, "sam delete")


def test_the_emulator_is_confined_whatever_the_user_has_set(load, monkeypatch, tmp_path):
    def refuse(command, env, **options):
        raise RuntimeError(command, env)

    monkeypatch.setenv("USE_SSL", "1")
    monkeypatch.setattr(subprocess, "Popen", refuse)
    with pytest.raises(RuntimeError) as caught, load("emulator")._serving(tmp_path, tmp_path, 1234, {}):
        pass
    command, settings = caught.value.args
    assert command[command.index("--bind") + 1] == "127.0.0.1:1234" and "USE_SSL" not in settings
    confining = {"BIND_HOST": "127.0.0.1", "IOT_MTLS_ENABLED": "0", "SFTP_ENABLED": "0", "LAMBDA_EXECUTOR": "local"}
    assert confining.items() <= settings.items()
    assert not Path(settings["DOCKER_HOST"].removeprefix("unix://")).exists()


def test_the_shells_sam_works_in_the_copy_with_the_users_functions(load, tmp_path):
    (tools := tmp_path / "tools").mkdir()
    (tools / "sam").write_text('#!/bin/sh\necho "$1" >samconfig.toml\n')
    (tools / "sam").chmod(0o755)
    (tmp_path / "copy" / "lambdas").mkdir(parents=True)
    emulator = load("emulator")
    variables = emulator._shell_variables(emulator.Emulator(tmp_path, {"PATH": f"{tools}:/bin"}), tmp_path / "copy")
    subprocess.run(["sam", "saved"], cwd=tmp_path, env=variables, check=True)
    assert (tmp_path / "copy" / "samconfig.toml").read_text() == "saved\n"
    assert (tmp_path / "copy" / "lambdas" / "polarlambda_operations" / "README.md").exists()

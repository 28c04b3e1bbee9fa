import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from polarlambda.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. A crash is raised, and `--json` output is parsed."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def run(line, exit_code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return json.loads(result.stdout) if "--json" in line else result

    return run


@pytest.fixture
def product(run, rng):
    """Saves A.npy and x.npy, and gives their product."""
    a, x = rng.normal(size=(30, 5)), rng.normal(size=5)
    np.save("A.npy", a)
    np.save("x.npy", x)
    return a @ x

import importlib
from pathlib import Path

import pytest

SOUND = {
    "low/__init__.py": '"""Low."""\nfrom low._thing import Thing\n__all__ = ["Thing"]',
    "low/_thing.py": "class Thing:\n    def __init__(self):\n        self._secret = 1",
    "high/__init__.py": '"""High."""',
    "high/_user.py": "from low import Thing",
}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"high/_user.py": "from low._thing import Thing"}, "internal to its package"),
        ({"high/_user.py": "import low._thing"}, "internal to its package"),
        ({"high/_user.py": "from low import _thing"}, "not in the __all__"),
        ({"high/_user.py": "from low import Thing\nThing()._secret"}, "private to another"),
        ({"high/_user.py": "from low import Thing\nThing()._secret = 2"}, "private to another"),
        ({"high/_a.py": "if TYPE_CHECKING:\n    from . import _b", "high/_b.py": "import high._a"}, "each other"),
        ({"low/_other.py": "import high"}, "each other"),
        ({"high/__init__.py": ""}, "docstring"),
    ],
)
def test_the_layout_check_finds_each_kind_of_trespass(change, complaint, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "infra")
    for name, text in (SOUND | change).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    found = importlib.import_module("check_layout").problems([tmp_path])
    assert [complaint in each for each in found] == ([True] if complaint else [])

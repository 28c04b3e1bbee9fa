"""The steps of the package build that need no download. `.ci/run` does a whole build."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def builder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "infra")
    return importlib.import_module("build_package")


def tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def names(root):
    return {path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()}


def test_both_architectures_share_one_tree(builder, tmp_path):
    for machine in ("aarch64", "x86_64"):
        files = {"a/b.py": "same", f"a/c.{machine}.so": machine, "a/__config__.py": machine}
        builder.overlay(tree(tmp_path / machine, files), tmp_path / "package")
    assert names(tmp_path / "package") == {"a/b.py", "a/c.aarch64.so", "a/c.x86_64.so", "a/__config__.py"}


def test_a_binary_that_would_shadow_the_other_architectures_does_not_fit(builder, tmp_path):
    package = tree(tmp_path / "package", {"a/c.abi3.so": "arm"})
    with pytest.raises(builder.DoesNotFit, match=r"a/c\.abi3\.so differs"):
        builder.overlay(tree(tmp_path / "wheels", {"a/c.abi3.so": "x86"}), package)


def test_one_architecture_is_built_only_on_request(builder, monkeypatch):
    monkeypatch.delenv(builder.ONLY, raising=False)
    assert builder.architectures() == ["arm64", "x86_64"]
    monkeypatch.setenv(builder.ONLY, "x86_64")
    assert builder.architectures() == ["x86_64"]
    monkeypatch.setenv(builder.ONLY, "amd64")
    with pytest.raises(builder.BuildError, match="'amd64'"):
        builder.architectures()


def test_pruning_keeps_what_runs(builder, tmp_path):
    kept = {"numpy/testing/a.py", "botocore/data/s3/1/a.json", "botocore/data/endpoints.json"}
    dropped = {"numpy/fft/tests/a.py", "numpy/fft/tests/a.pyi", "botocore/data/ec2/1/a.json", "bin/f2py"}
    builder.prune(tree(tmp_path, dict.fromkeys(kept | dropped, "")))
    assert names(tmp_path) == kept


def test_users_operations_are_packaged(builder, tmp_path):
    kept = {"polarlambda_worker/handler.py", "polarlambda_operations/my_ops.py", "polarlambda_operations/taps.npy"}
    dropped = {"Makefile", "polarlambda_operations/.env", "polarlambda_worker/__pycache__/handler.cpython-311.pyc"}
    builder.copy_own_code(tree(tmp_path / "lambdas", dict.fromkeys(kept | dropped, "")), tmp_path / "package")
    assert names(tmp_path / "package") == kept


def test_a_package_that_lambda_would_refuse_stops_the_build(builder, tmp_path):
    with pytest.raises(builder.BuildError, match="has 2 MB but Lambda allows 1 MB"):
        builder.require_size(tree(tmp_path, {"large": "x" * 2**21}), limit=2**20)


@pytest.mark.parametrize(("limit", "wanted", "stays"), [(99, "scipy", True), (9, "scipy", False), (9, "Zarr", True)])
def test_zarr_makes_room_for_users_requirements(builder, tmp_path, capsys, limit, wanted, stays):
    files = {"scipy/a.py", "zarr/a.py", "zarr-3.dist-info/a", "numcodecs/a.so"}
    package = tree(tmp_path / "package", dict.fromkeys(files, "12345"))
    builder.make_room(package, tree(tmp_path, {"requirements.txt": wanted}) / "requirements.txt", limit)
    assert names(package) == (files if stays else {"scipy/a.py"})
    assert ("zarr is left out" in capsys.readouterr().out) != stays


@pytest.mark.parametrize(
    ("overrides", "architecture"),
    [
        ("", "arm64"),
        (r'parameter_overrides = "MemorySize=\"1769\" Architecture=\"x86_64\""', "x86_64"),
        ('parameter_overrides = ["Architecture=x86_64"]', "x86_64"),
        ('parameter_overrides = {Timeout = "9", Architecture = "x86_64"}', "x86_64"),
        ('parameter_overrides = "Architecture=arm64"', "arm64"),
    ],
)
def test_the_architecture_that_sam_has_saved(builder, tmp_path, overrides, architecture):
    settings = tree(tmp_path, {"samconfig.toml": f"[default.deploy.parameters]\n{overrides}"}) / "samconfig.toml"
    assert builder.saved_architecture(settings) == architecture


@pytest.mark.parametrize("fits_alone", [True, False])
def test_where_both_do_not_fit_the_saved_architecture_is_built(builder, tmp_path, monkeypatch, capsys, fits_alone):
    def require_size(package):
        if len(names(package / "heavy")) > fits_alone:
            raise builder.DoesNotFit("It is too large.")

    monkeypatch.delenv(builder.ONLY, raising=False)
    monkeypatch.setattr(builder, "_install", lambda machine, target: tree(target, {f"heavy/{machine}.so": ""}))
    monkeypatch.setattr(builder, "_compile", lambda package: None)
    monkeypatch.setattr(builder, "require_size", require_size)
    monkeypatch.setattr(builder, "saved_architecture", lambda: "x86_64")
    if fits_alone:
        builder.build(tmp_path / "package")
        assert names(tmp_path / "package" / "heavy") == {"x86_64.so"}
        assert "Building for x86_64 alone" in capsys.readouterr().out
    else:
        with pytest.raises(builder.BuildError, match=r"too large\. Drop a requirement"):
            builder.build(tmp_path / "package")

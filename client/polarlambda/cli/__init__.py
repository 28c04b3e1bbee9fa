"""The `polarlambda` command. Its modules import NumPy, Rich and boto3 inside functions, to keep `--help` fast."""

from polarlambda.cli._main import main

__all__ = ["main"]

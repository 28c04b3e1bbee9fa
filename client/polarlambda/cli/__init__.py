"""Implements the `polarlambda` command. NumPy, Rich and boto3 are imported inside functions, to keep `--help` fast."""

from polarlambda.cli._main import main

__all__ = ["main"]

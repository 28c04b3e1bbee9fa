"""Coded computation on AWS Lambda. The public surface is `__all__` here, in `ops` and in `analysis`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from polarlambda._errors import InvalidInput, JobFailed, JobTimeout, NotDecodable, PolarLambdaError, VerificationError
from polarlambda_worker import __version__ as __version__

if _TYPE_CHECKING:
    from polarlambda import analysis, ops
    from polarlambda.analysis._cost import Prices
    from polarlambda.codes._base import Code
    from polarlambda.codes._lt import LTCode
    from polarlambda.codes._mds import MDSCode
    from polarlambda.codes._polar import PolarCode
    from polarlambda.codes._repetition import RepetitionCode, Uncoded
    from polarlambda.jobs._client import Client
    from polarlambda.jobs._job import Job
    from polarlambda.jobs._matrix import CodedMatrix
    from polarlambda.jobs._plan import plan
    from polarlambda.jobs._report import Report

__all__ = [
    "Client",
    "Code",
    "CodedMatrix",
    "InvalidInput",
    "Job",
    "JobFailed",
    "JobTimeout",
    "LTCode",
    "MDSCode",
    "NotDecodable",
    "PolarCode",
    "PolarLambdaError",
    "Prices",
    "RepetitionCode",
    "Report",
    "Uncoded",
    "VerificationError",
    "analysis",
    "ops",
    "plan",
]

# Loaded on first use, so that `polarlambda --help` does not wait for NumPy.
_HOMES = {
    "Client": "jobs._client",
    "Code": "codes._base",
    "CodedMatrix": "jobs._matrix",
    "Job": "jobs._job",
    "LTCode": "codes._lt",
    "MDSCode": "codes._mds",
    "PolarCode": "codes._polar",
    "Prices": "analysis._cost",
    "RepetitionCode": "codes._repetition",
    "Report": "jobs._report",
    "Uncoded": "codes._repetition",
    "plan": "jobs._plan",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(_import_module(f"polarlambda.{_HOMES[name]}"), name)
        if name in __all__:
            return _import_module(f"polarlambda.{name}")
        raise AttributeError(f"module 'polarlambda' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

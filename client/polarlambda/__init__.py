"""Coded computation on AWS Lambda. The public names are those in `__all__` here, in `ops` and in `analysis`."""

from contextlib import suppress as _suppress
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from polarlambda_core import InvalidInput, JobFailed, JobTimeout, NotDecodable, PolarLambdaError, VerificationError
from polarlambda_core import __version__ as __version__

# boto3 and SciPy need this module, which cannot be imported once the main thread has returned.
with _suppress(RuntimeError):
    _import_module("concurrent.futures.thread")

if _TYPE_CHECKING:
    from polarlambda import analysis, ops
    from polarlambda.codes import Code, LTCode, MDSCode, PolarCode, RepetitionCode, Uncoded
    from polarlambda.jobs import Job
    from polarlambda.matrices import Client, CodedMatrix, EncodingReport
    from polarlambda.planning import Prices, plan
    from polarlambda.reports import Report

__all__ = [
    "Client",
    "Code",
    "CodedMatrix",
    "EncodingReport",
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
    "Client": "matrices",
    "Code": "codes",
    "CodedMatrix": "matrices",
    "EncodingReport": "matrices",
    "Job": "jobs",
    "LTCode": "codes",
    "MDSCode": "codes",
    "PolarCode": "codes",
    "Prices": "planning",
    "RepetitionCode": "codes",
    "Report": "reports",
    "Uncoded": "codes",
    "plan": "planning",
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

"""Issues warnings, and holds the library's logger."""

import logging
import os
import sys
import warnings
from types import FrameType

log = logging.getLogger("polarlambda")
log.addHandler(logging.NullHandler())

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a warning that points at the user's line, however deep inside the library it arises."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)

"""Where users' own operations are deployed."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

OPERATIONS_PACKAGE = "polarlambda_operations"


def source_digest(function: Callable[..., Any]) -> str | None:
    """Return a hash of a function's text, without its decorators and spaces. None if the text cannot be found."""
    try:
        text = inspect.getsource(function)
    except (OSError, TypeError):
        return None
    return hashlib.sha256("".join(text.partition("def ")[2].split()).encode()).hexdigest()[:16]


def how_to_deploy(name: str, problems: list[str], decorator: str = "linear") -> str:
    """Return the message for a function that the stack lacks. `problems` are the modules that failed to load."""
    advice = (
        f"The workers have no {'operation' if decorator == 'linear' else 'function'} named {name}. Copy its module "
        f"into lambdas/{OPERATIONS_PACKAGE}/, importing {decorator} from polarlambda_worker.ops, and run "
        "`sam build && sam deploy`."
    )
    return " ".join([advice, *problems])

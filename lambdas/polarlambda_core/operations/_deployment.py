"""Where users' own operations are deployed."""

OPERATIONS_PACKAGE = "polarlambda_operations"


def how_to_deploy(name: str, problems: list[str], decorator: str = "linear") -> str:
    """Return the message for a function that the stack lacks. `problems` are the modules that failed to load."""
    advice = (
        f"The workers have no {'operation' if decorator == 'linear' else 'function'} named {name}. Copy its module "
        f"into lambdas/{OPERATIONS_PACKAGE}/, importing {decorator} from polarlambda_worker.ops, and run "
        "`sam build && sam deploy`."
    )
    return " ".join([advice, *problems])

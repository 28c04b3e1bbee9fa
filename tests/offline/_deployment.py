"""The stack's functions, with the variables that template.yaml gives them."""

from offline._environments import Function

WARM_FUNCTION, ENCODER_FUNCTION = "polarlambda-warm", "polarlambda-encoder"


def functions(name, bucket, failure_bucket, *, warm=True, encoder=True, folders=(), settings=lambda caller: {}):
    """By name. `settings(caller)` gives the variables that point a caller at the cloud."""
    others = {"POLARLAMBDA_FAILURE_BUCKET": failure_bucket}
    members = [(name, "worker", "worker", others)]
    if warm:
        others["POLARLAMBDA_WARM_FUNCTION"] = WARM_FUNCTION
        members.append((WARM_FUNCTION, "warm", "worker", {}))
    if encoder:
        others["POLARLAMBDA_ENCODER_FUNCTION"] = ENCODER_FUNCTION
        members.append((ENCODER_FUNCTION, "encoder", "encoder", {"MALLOC_ARENA_MAX": "1"}))
    common = {"POLARLAMBDA_BUCKET": bucket, "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": "1769"}
    return {
        name: Function(name, role, settings(caller) | common | own | {"AWS_LAMBDA_FUNCTION_NAME": name}, tuple(folders))
        for name, role, caller, own in members
    }

"""Where to run and store. `Backend` is the interface; `aws` and `local` are packages of their own."""

from polarlambda.backends._base import (
    Backend,
    Channel,
    EncoderFunction,
    Ending,
    Kill,
    Lost,
    NoRoom,
    Outage,
    WorkerProfile,
    require_delivery,
)

__all__ = [
    "Backend",
    "Channel",
    "EncoderFunction",
    "Ending",
    "Kill",
    "Lost",
    "NoRoom",
    "Outage",
    "WorkerProfile",
    "require_delivery",
]

"""What client and worker say to each other: tasks and results."""

from polarlambda_core.protocol._fields import Rule, checked_fields
from polarlambda_core.protocol._limits import (
    BYTES_PER_SECOND,
    LARGEST_REPLY,
    READ_AHEAD_BYTES,
    READERS,
    STREAM_BYTES,
    cache_bytes,
)
from polarlambda_core.protocol._panels import (
    PANEL_CHECKSUMS,
    most_panels,
    needs_panel_checksums,
    panel_checksums,
    panels_of,
)
from polarlambda_core.protocol._results import Reply, Status, pack_result, unpack_result
from polarlambda_core.protocol._task import (
    IDENTIFIER,
    MOST_BLOCKS,
    MOST_TASKS,
    PANELS_PROTOCOL,
    PROTOCOL,
    PROTOCOLS,
    Delivery,
    Panel,
    Scalar,
    Task,
    inline_parameter,
    parameter_key,
    require_job,
)

__all__ = [
    "BYTES_PER_SECOND",
    "IDENTIFIER",
    "LARGEST_REPLY",
    "MOST_BLOCKS",
    "MOST_TASKS",
    "PANELS_PROTOCOL",
    "PANEL_CHECKSUMS",
    "PROTOCOL",
    "PROTOCOLS",
    "READERS",
    "READ_AHEAD_BYTES",
    "STREAM_BYTES",
    "Delivery",
    "Panel",
    "Reply",
    "Rule",
    "Scalar",
    "Status",
    "Task",
    "cache_bytes",
    "checked_fields",
    "inline_parameter",
    "most_panels",
    "needs_panel_checksums",
    "pack_result",
    "panel_checksums",
    "panels_of",
    "parameter_key",
    "require_job",
    "unpack_result",
]

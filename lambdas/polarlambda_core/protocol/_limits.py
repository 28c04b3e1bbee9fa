"""What client and worker must agree on about a worker's means."""

BYTES_PER_SECOND = 78e6
"""The speed of a worker's network, by Lambda's documents."""
LARGEST_REPLY = 4 << 20
"""The most bytes of result in a reply. In base64 it stays below Lambda's 6 MB."""
READ_AHEAD_BYTES = 32 << 20
"""A task fetches so much of its small blocks side by side."""
READERS = 8
"""How many requests a task makes at once."""
STREAM_BYTES = 16 << 20
"""A task that must read a whole block to check its panel does so in parts of this size."""


def cache_bytes(memory_mb: int) -> int:
    """Return how much of a warm worker's memory holds blocks. The rest is for Python, operand and result."""
    return max(0, int(0.9 * memory_mb) - 150) << 20

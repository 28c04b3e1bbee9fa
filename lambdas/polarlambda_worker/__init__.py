"""All that runs on Lambda: the wire format, the operations and the handler."""

__version__ = "1.0.0"

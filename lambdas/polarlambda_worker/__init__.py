"""All that runs on Lambda: the wire format, the operations and the handler."""

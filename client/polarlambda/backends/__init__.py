"""How to invoke workers and where to store objects."""

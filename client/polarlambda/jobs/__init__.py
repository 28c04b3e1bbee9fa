"""Stored matrices, and the one loop that dispatches, polls, decodes and reports."""

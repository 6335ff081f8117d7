"""The release. It has a module of its own, so that any other can read it without a cycle."""

__version__ = "3.0.0"

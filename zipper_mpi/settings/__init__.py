"""Flags in, checked and typed settings out."""

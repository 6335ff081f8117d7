"""Flags and text files in, checked and typed settings out."""

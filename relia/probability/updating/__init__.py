"""Pf given what has been observed of a structure."""

"""A failure probability from a few hundred calls; see learning.py."""

"""The name under which notebooks import relia.analysis.tables."""

from relia.analysis.tables import MISSING, Table, escape, number, printable

__all__ = ["MISSING", "Table", "escape", "number", "printable"]

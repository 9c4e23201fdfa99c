"""The name under which notebooks import relia.analysis.summary."""

from relia.analysis.summary import Analysis, analyse

__all__ = ["Analysis", "analyse"]

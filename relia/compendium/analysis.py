"""The name under which notebooks import the analysis."""

from relia.facade import Analysis, analyse

__all__ = ["Analysis", "analyse"]

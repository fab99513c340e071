"""Where ``Report`` was first released."""

from desim.analysis.report import Report

__all__ = ["Report"]

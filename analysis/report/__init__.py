"""Studies, and the offline page that reports one."""

from desim.analysis.report.page import Report
from desim.analysis.report.study import Study

__all__ = ["Report", "Study"]

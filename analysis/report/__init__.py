"""Studies, their back-tests, and the offline page that reports one."""

from desim.analysis.report.backtest import Backtest
from desim.analysis.report.maps import Lines, Points
from desim.analysis.report.outline import Outline as Outline
from desim.analysis.report.page import Report
from desim.analysis.report.study import Study

__all__ = ["Backtest", "Lines", "Points", "Report", "Study"]

"""The gradient audit: can an estimator be trusted, and how near the optimum can it lead?"""

from desim.analysis.audit.bounds import gap_bound
from desim.analysis.audit.measures import Interval, PointAudit
from desim.analysis.audit.plots import plot_audit
from desim.analysis.audit.run import audit_gradient
from desim.analysis.audit.verdict import Audit, Verdict

__all__ = [
    "Audit",
    "Interval",
    "PointAudit",
    "Verdict",
    "audit_gradient",
    "gap_bound",
    "plot_audit",
]

"""What else than a leak explains or spoils a zone's data. Pure, and from the past only.

`screen` runs ahead of the estimate and the detectors. It judges each hour as it ends and each day
at midnight, and passes on only what it believes.
"""

from nightflow.method.findings.days import explain, warn_of_transfers
from nightflow.method.findings.screening import Screened, believed_hours, screen

__all__ = ["Screened", "believed_hours", "explain", "screen", "warn_of_transfers"]

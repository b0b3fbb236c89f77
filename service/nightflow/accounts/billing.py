"""What the route of bills takes from `nightflow.method.billing`."""

from nightflow.method.billing import Charge, common_days

__all__ = ["Charge", "common_days"]

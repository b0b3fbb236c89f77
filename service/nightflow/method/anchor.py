"""Moved to `use_reference`."""

from nightflow.method.use_reference import Z_90, SurveyTotals, UseReference, reference_in_force

Anchor, Surveyed, anchor_on = UseReference, SurveyTotals, reference_in_force
__all__ = ["Z_90", "Anchor", "Surveyed", "anchor_on"]

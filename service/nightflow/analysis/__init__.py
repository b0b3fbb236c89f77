"""From a file of readings to zones' days and events, with no database."""

from nightflow.analysis.channels import read_channels
from nightflow.analysis.guess import Assumptions
from nightflow.analysis.preview import preview
from nightflow.analysis.results import AnalysedZone, analyse_zones
from nightflow.analysis.zones import load_zones

__all__ = ["AnalysedZone", "Assumptions", "analyse_zones", "load_zones", "preview", "read_channels"]

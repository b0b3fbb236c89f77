"""Moved to `kalman`."""

from nightflow.method.kalman import Covariance, KalmanFilter, leak_variance

Tracker = KalmanFilter
__all__ = ["Covariance", "Tracker", "leak_variance"]

"""Demand forecasts from a series' own history."""

from .calendar import Calendar
from .forecaster import HISTORY_S, forecast_series
from .series import History, Prediction

__all__ = ["HISTORY_S", "Calendar", "History", "Prediction", "forecast_series"]

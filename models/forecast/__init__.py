"""Demand forecasts from a series' own history."""

from .calendar import Calendar
from .forecaster import HISTORY_S, forecast_series
from .series import Forecast, History

__all__ = ["HISTORY_S", "Calendar", "Forecast", "History", "forecast_series"]

"""Score the estimator's past forecasts beside those of plain estimators."""

from estimation.backtesting.rolling import backtest
from estimation.backtesting.scorecard import Backtest, Calibration, Comparison

__all__ = ["Backtest", "Calibration", "Comparison", "backtest"]

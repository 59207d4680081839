"""The walk-forward backtest, which scores the risk model's out-of-sample forecasts against standard rival models."""

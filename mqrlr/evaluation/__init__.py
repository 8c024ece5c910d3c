"""The rolling backtest, tuning and scores."""

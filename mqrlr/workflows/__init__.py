"""Training, predicting, and the two schedules that call them: the feed and the backtest."""

"""Time: filters for volatility and correlation, tests of serial dependence, and backtests."""

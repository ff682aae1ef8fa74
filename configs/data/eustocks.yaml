# Daily closes of four European stock indices, 1991-1998.
name: eustocks
transform: log_returns

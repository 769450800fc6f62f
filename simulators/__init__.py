"""The simulated plant, and what is built on it: device servers, backtests and studies."""

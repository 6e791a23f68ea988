"""Internal. Forecasting a run's memory, ranks and core-hours."""

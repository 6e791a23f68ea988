"""The estimators of ln Z, each with its measurements, systematic error and fallback."""

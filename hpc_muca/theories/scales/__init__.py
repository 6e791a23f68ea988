"""The scales, which turn a coupling into a temperature."""

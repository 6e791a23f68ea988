"""Reading the user's text files: YAML, and tables of scales, masses and values."""

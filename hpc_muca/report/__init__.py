"""The results as JSON, tables, plots and a web page. This package is internal."""

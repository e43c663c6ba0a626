"""Reports, tables, plots and saved files. They take arrays and labels, never a result."""

"""Data that are not one table in memory: Parquet files and Dask DataFrames."""

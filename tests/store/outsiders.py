"""A table as other programs read it."""

import duckdb
import pandas as pd
import polars as pl


def shapes(folder):
    return {
        "pandas": pd.read_parquet(folder).shape,
        "polars": pl.read_parquet(folder).shape,
        "duckdb": duckdb.read_parquet(f"{folder}/*.parquet").shape,
    }

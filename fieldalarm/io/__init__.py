"""Station records from agency files, spreadsheets, NetCDF, pandas and xarray."""

from fieldalarm.io.reader import read
from fieldalarm.io.sites import read_sites
from fieldalarm.io.summary import summarise, to_table
from fieldalarm.io.text import read_text

__all__ = ["read", "read_sites", "read_text", "summarise", "to_table"]

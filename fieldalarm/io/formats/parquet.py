"""Parquet files, which are tables with typed columns."""

import pandas as pd

from fieldalarm.core.errors import DataError, FieldAlarmError, InputError

SIGNATURE = b"PAR1"
#: The most rows times columns in a file.
MOST_CELLS = 200_000_000


def read_parquet(data: bytes, origin: str) -> pd.DataFrame:
    """The table in a file, with decimal numbers as the floats nearest to them."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            f'{origin} is Parquet, which needs an extra. Install it with: pip install "fieldalarm[tables]"'
        ) from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise DataError(f"{origin} has more than {MOST_CELLS:,} cells. Part it by site or by year.")
        table = file.read(use_threads=False)
        table.validate(full=True)
        for place, field in enumerate(table.schema):
            if pa.types.is_decimal(field.type):  # a direct cast may be off in the last digit
                table = table.set_column(place, field.name, table[place].cast(pa.string()).cast(pa.float64()))
        return table.to_pandas(use_threads=False)
    except FieldAlarmError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise DataError(
            f"{origin} is a damaged Parquet file ({str(error)[:100]}). Download it again."
        ) from None

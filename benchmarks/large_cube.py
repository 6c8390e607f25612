"""Write an 8 GiB cube to Zarr in the given folder, then scan it for alarms, without ever holding it."""

import sys
from pathlib import Path

import numpy as np
import validate
import xarray as xr

import fieldalarm as fa

if __name__ == "__main__":
    store = Path(sys.argv[1], "cube.zarr")
    axis = np.arange(-128, 128) * 0.25
    cube = fa.simulate(
        validate.FIELD, time=np.arange(2**14) * 0.25, y=axis, x=axis, seed=1, chunks={"time": 128}
    )
    cube.to_zarr(store, consolidated=False, encoding={"value": {"compressors": None}})
    stored = xr.open_zarr(store, consolidated=False)
    print(
        f"{stored['value'].nbytes / 2**30:.0f} GiB, of which {float((stored['value'] >= 2).mean()):.4f} is above 2"
    )
    print(fa.verify(validate.baxevani_alarm("near", "BC"), stored))

"""`result.nc`: a solution's arrays, and all that is needed to repeat it."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import InputError, Variable
from ._summary import FORMAT

if TYPE_CHECKING:
    import xarray

NAME = "result.nc"


def netcdf_bytes(variables: Mapping[str, Variable], attributes: Mapping[str, Any]) -> bytes:
    # h5netcdf alone spares every run the second that xarray takes to import.
    import h5netcdf
    import h5py

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(attributes)
        for name, variable in variables.items():
            values = np.asarray(variable.values)
            for dimension, size in zip(variable.dims, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            if values.dtype.kind in "UO":
                values = values.astype(h5py.string_dtype())
            elif values.dtype.kind == "b":
                values = values.astype(np.int8)
            stored = file.create_variable(name, variable.dims, values.dtype, data=values)
            stored.attrs["long_name"] = variable.description
            if variable.units:
                stored.attrs["units"] = variable.units
    return buffer.getvalue()


def listed_files(folder: Path) -> set[str] | None:
    """The files that the result in `folder` says are its own, or `None` if it cannot say."""
    import h5netcdf

    try:
        with h5netcdf.File(folder / NAME, "r") as file:
            return {Path(name).name for name in json.loads(file.attrs["files"])}
    except (OSError, KeyError, TypeError, ValueError):
        return None


def load_result(source: str | os.PathLike[str]) -> "xarray.Dataset":
    """Read a saved result, from its folder or its `result.nc`, wholly into memory.

    Variables carry their `units`. `attrs` has the summary's single values, the whole `summary`
    and the `versions` as JSON, and the `scenario` as TOML that `jf.load` reads again.
    """
    import xarray

    path = Path(source) / NAME if os.path.isdir(source) else Path(source)
    if not os.path.isfile(path) and os.path.isfile(path.with_name("study.json")):
        raise InputError(f"The sweep in {path.parent} is unfinished. Run it again, and it goes on.")
    if not os.path.isfile(path):
        raise InputError(f"There is no {path}. Give the folder that a result was saved into.")
    try:
        dataset = xarray.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged or is not NetCDF. Save the result again.") from None
    if dataset.attrs.get("format") != FORMAT:
        raise InputError(
            f"{path} is not a jaxform result of format {FORMAT}. If a later version wrote it, "
            "upgrade jaxform."
        )
    return dataset

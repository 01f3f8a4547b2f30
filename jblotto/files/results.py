"""Results as versioned netCDF, and tables as CSV that a spreadsheet opens safely."""

import csv
import io
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from jblotto.errors import InputError
from jblotto.files.disk import PathLike, read_bytes, require_format, stamp, write_bytes

if TYPE_CHECKING:
    import xarray as xr

VERSION = 1
MAX_RESULT_BYTES = 4 * 2**30


def result_bytes(result: "xr.Dataset") -> bytes:
    """Return a result as the content of a netCDF file. Its arrays carry checksums."""
    checked = {
        name: {"fletcher32": True} for name, array in result.data_vars.items() if array.size > 1
    }
    buffer = io.BytesIO()
    # Under a user's Dask client, xarray would lock this private buffer across the whole cluster.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        stamped = result.assign_attrs(stamp("result", VERSION))
        stamped.to_netcdf(buffer, engine="h5netcdf", encoding=checked)
    return buffer.getvalue()


def save_result(result: "xr.Dataset", path: PathLike) -> None:
    """Write a result as netCDF, atomically.

    Args:
        result: A dataset from `simulate`, or from a study's cell.
        path: The file. `load_result` reads it, and so does `xarray.open_dataset`.

    >>> import jblotto as jb
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "run.nc")
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100)
    >>> save_result(result, path)
    >>> path.is_file()
    True
    >>> folder.cleanup()
    """
    write_bytes(path, result_bytes(result))


def load_result(path: PathLike) -> "xr.Dataset":
    """Read a result, and refuse a file that is damaged or of another kind.

    Args:
        path: A file that `save_result`, `simulate` or `jblotto run` wrote.

    Returns:
        The xarray dataset, as `simulate` returned it.

    >>> import jblotto as jb
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "run.nc")
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100)
    >>> save_result(result, path)
    >>> load_result(path).regret.equals(result.regret)
    True
    >>> folder.cleanup()
    """
    import xarray as xr

    content = read_bytes(path, MAX_RESULT_BYTES)
    try:
        result = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is not a jblotto result file, or is damaged") from None
    require_format(path, result.attrs, "result", VERSION)
    return result


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        else cell
    )


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table, atomically. None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    write_bytes(path, text.getvalue().encode())

"""What a result with rows gains in a notebook. pandas and matplotlib load only when they are asked for."""

from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import GPS_EPOCH

Columns = dict[str, NDArray[Any]]
_END_ROWS = 5


class Tabular:
    """A subclass gives ``columns``."""

    def columns(self) -> Columns:
        """Arrays of one length by name, as pandas, polars and pyarrow take them."""
        raise NotImplementedError

    def to_dataframe(self) -> Any:
        """``columns()`` as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise IonocastError(
                "a DataFrame needs pandas; run `pip install pandas`, or take the arrays of columns()"
            ) from None
        return pandas.DataFrame(self.columns())

    def _repr_html_(self) -> str:
        """The first and the last rows."""
        columns = self.columns()
        count = len(next(iter(columns.values())))
        shown = [*range(_END_ROWS), None, *range(-_END_ROWS, 0)] if count > 2 * _END_ROWS else range(count)
        rows = (
            "".join(
                f"<td>{'…' if row is None else _cell(name, own[row])}</td>" for name, own in columns.items()
            )
            for row in shown
        )
        head = "".join(f"<th>{name}</th>" for name in columns)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{escape(str(self))}</p>"


def time_columns(time_s: Floats) -> Columns:
    """``time`` is GPS time, as in every table of ours."""
    utc_s = time_s - leap_seconds(time_s - leap_seconds(time_s))
    return {"time": datetimes(time_s), "time_utc": datetimes(utc_s)}


def datetimes(time_s: Floats) -> NDArray[np.datetime64]:
    return np.asarray(np.datetime64(GPS_EPOCH, "us") + np.rint(time_s * 1e6).astype("timedelta64[us]"))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, np.floating):
        return "" if np.isnan(value) else f"{value:.{9 if name.endswith('_deg') else 3}f}"
    return escape(str(value.astype("datetime64[ms]") if isinstance(value, np.datetime64) else value))

"""The cells of an Excel workbook."""

import io
import warnings
import zipfile
from itertools import zip_longest

import pandas as pd

from cgst_schemas import limits
from cgst_schemas.errors import InputError

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(data: bytes, origin: str) -> list[pd.DataFrame]:
    """Each visible sheet that has cells. A formula gives the value that was saved with it."""
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{origin} is an .xls or a locked workbook; save it as .xlsx or CSV")
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"reading {origin} needs openpyxl; run `pip install openpyxl`, or save it as CSV"
        ) from None
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.require_within(unpacked, limits.TABLE_BYTES, f"bytes in {origin}", "save it as CSV")
        with warnings.catch_warnings():
            # It warns of styles and validation rules, which do not matter here.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs write the wrong size.
                    columns = zip_longest(*sheet.values)
                    sheets.append(pd.DataFrame(dict(enumerate(columns)), dtype=object))
    except InputError:
        raise
    except Exception:  # A damaged workbook fails in the zip, XML or openpyxl layer.
        raise InputError(
            f"{origin} is not a whole xlsx workbook; save it again, or as CSV"
        ) from None
    return [sheet.mask(sheet == "") for sheet in sheets if sheet.notna().any(axis=None)]

"""A script that turns the workbook on stdin into JSON: its sheets, or the cause of failure."""

import contextlib
import io
import json
import sys

MAX_MEMORY_BYTES = 1536 << 20
MAX_CELLS = 5_000_000


def _text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    # A workbook stores the name 9 as 9.0.
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return repr(value)


def _sheets(data: bytes) -> list[tuple[str, list[list[str]]]]:
    from python_calamine import (
        CalamineWorkbook,
        CellError,
        MergedCellsNotSupported,
        SheetTypeEnum,
        SheetVisibleEnum,
    )

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets, size = [], 0
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (0, 0)
        size += (last_row + 1) * (last_column + 1)
        if size > MAX_CELLS:
            raise ValueError(f"it spans more than the limit of {MAX_CELLS:,} cells")
        # Else a cell such as #DIV/0! would read as empty, and so as meant to be left out.
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True) if sheet.end else []
        cells = [[v.value if isinstance(v, CellError) else _text(v) for v in row] for row in rows]
        # A cell merged downwards, such as one distance beside its readings, holds for each row.
        with contextlib.suppress(MergedCellsNotSupported):  # In ODS the cells below stay empty.
            for (top, left), (bottom, _) in sheet.merged_cell_ranges:
                for row in cells[top + 1 : bottom + 1]:
                    if left < len(row) and any(row):
                        row[left] = cells[top][left]
        sheets.append((about.name, cells))
    return sheets


def _arrays(data: bytes) -> list[tuple[str, list[list[str]]]]:
    """A vector is a column under its name. Nothing is ever unpickled."""
    import numpy as np

    if data.startswith(b"MATLAB"):
        from scipy.io import loadmat

        stored = {k: v for k, v in loadmat(io.BytesIO(data)).items() if not k.startswith("__")}
    else:
        try:
            loaded = np.load(io.BytesIO(data), allow_pickle=False)
            stored = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError:
            raise ValueError("it is damaged, or holds Python objects") from None
    arrays = {k: v.squeeze() for k, v in stored.items() if isinstance(v, np.ndarray)}
    arrays = {k: v for k, v in arrays.items() if v.dtype.kind in "iufc" and v.size}
    if sum(array.size for array in arrays.values()) > MAX_CELLS:
        raise ValueError(f"it holds more than the limit of {MAX_CELLS:,} numbers")
    sheets = []
    for name, array in arrays.items():
        if array.dtype.kind == "c" or array.ndim > 2:
            if len(arrays) == 1:
                raise ValueError(f"it holds {array.dtype} numbers in the shape {array.shape}")
            continue
        rows = (array if array.ndim == 2 else array.reshape(-1, 1)).tolist()
        header = [[name]] if name and array.ndim < 2 else []
        sheets.append((name, header + [[_text(value) for value in row] for row in rows]))
    return sheets


def main() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    try:
        answer = json.dumps(
            (_arrays if sys.argv[1] == "arrays" else _sheets)(sys.stdin.buffer.read())
        )
    except Exception as error:
        answer = json.dumps(str(error)[:200] or type(error).__name__)
    sys.stdout.write(answer)


if __name__ == "__main__":
    main()

"""CSV in which a user's name stays text, and every stamp is ISO 8601 with its offset."""

import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe makes the guard undoable.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def guarded(text: str) -> str:
    return f"'{text}" if text.startswith(_RISKY) or text.lstrip().startswith(_RISKY) else text


def unguarded(text: str) -> str:
    return text.removeprefix("'")


def to_csv(frame: pd.DataFrame) -> str:
    columns = [_spelled(column).reset_index(drop=True) for _, column in frame.items()]
    header = [guarded(str(name)) for name in frame.columns]
    return pd.concat(columns, axis=1).to_csv(index=False, header=header, lineterminator="\n")


def _spelled(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column) or column.empty:
        return column
    codes, values = pd.factorize(column, use_na_sentinel=False)
    spelled = [x.isoformat() if isinstance(x, pd.Timestamp) else guarded(str(x)) for x in values]
    return pd.Series(spelled).take(codes)

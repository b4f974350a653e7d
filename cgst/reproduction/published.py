"""The paper's printed numbers, and the verdict on computed ones."""

import tomllib
from decimal import Decimal

import numpy as np
import pandas as pd

import cgst_data
from cgst.reproduction.model import Case

FILE = cgst_data.FOLDER / "published.toml"
UNITS_ALLOWED = 2
AGREES, DIFFERS, NOT_PRINTED = "agrees", "DIFFERS", "not printed"
# In their order in a table. Every other column is a label.
_VALUES = (
    *("published", "computed", "converged", "verdict", "allowed"),
    *("published_deviation", "computed_deviation", "printed", "note"),
)


def printed_table(name: str) -> pd.DataFrame:
    """A row for each number. `printed` is its text, and `last_digit` the unit of its last digit."""
    table = tomllib.loads(FILE.read_text(encoding="utf-8"))[name]
    rows = []
    for first, *cells in table["rows"]:
        for labels, cell in zip(table["columns"], cells, strict=True):
            text, _, deviation = cell.partition(" ± ")
            unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
            row = {table["row"]: first, **labels, "published": float(text), "printed": text}
            row |= {"published_deviation": float(deviation)} if deviation else {}
            rows.append(row | {"last_digit": unit})
    return pd.DataFrame(rows)


def judge(case: Case, computed: pd.DataFrame, converged: pd.DataFrame | None) -> pd.DataFrame:
    """Every computed value, with the printed one and a verdict.

    A printed number that nothing was computed for gets a row too, and differs.
    """
    name, place = case.borrowed or (case.name, {})
    printed = printed_table(name).assign(**place)
    labels = [column for column in computed if column not in (*_VALUES, "printed_t")]
    table = computed.copy()
    if converged is not None:
        table = table.merge(converged.rename(columns={"computed": "converged"}), "left", labels)
    keys = table[labels].copy()
    if "printed_t" in table:
        moved = table.pop("printed_t")
        keys["t"] = moved.fillna(table["t"])
        table["note"] = moved.map("printed as t = {:g}".format).where(moved.notna(), "")
    found = keys.merge(printed, "left", labels).drop(columns=labels)
    unmatched = printed.merge(keys, "left", labels, indicator=True).query("_merge == 'left_only'")
    table = pd.concat([table, found], axis=1)
    if len(unmatched):
        table = pd.concat([table, unmatched], ignore_index=True)
    if "allowed" not in table:
        table["allowed"] = UNITS_ALLOWED * table["last_digit"]
    close = (table["computed"] - table["published"]).abs() <= table["allowed"]
    table["verdict"] = np.select([table["published"].isna(), close], [NOT_PRINTED, AGREES], DIFFERS)
    return table[[*labels, *(column for column in _VALUES if column in table)]]


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """The judged rows, with the published values as they are printed."""
    rows = table[table["verdict"] != NOT_PRINTED]
    hidden = ["printed", "allowed", "published_deviation", "computed_deviation"]
    shown = rows.assign(published=rows["printed"]).drop(columns=hidden, errors="ignore")
    if "computed_deviation" in rows:
        # Six digits would hide how near these are.
        difference = (rows["computed"] - rows["published"]).map("{:.1e}".format)
        shown.insert(len(shown.columns) - 1, "difference", difference)
    return shown

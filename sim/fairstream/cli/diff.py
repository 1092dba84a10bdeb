"""`fairstream diff`."""

from pathlib import Path

from fairstream.cli.output import show_rows
from fairstream.results.reader import open_results
from fairstream.storage.schema import CURVE, KEYS


def show_diff(folder: Path, before: Path | None, form: str) -> None:
    results = open_results(folder)
    table = results.diff(before)
    if form == "table":
        if not before and not results.earlier:
            print("Nothing moved: the folder keeps no earlier run with other numbers.")
            return
        if not before and results.earlier:
            when = results.earlier.provenance.get("finished", "an earlier release")
            print(f"Compared with the last run that gave other numbers, of {when}.")
        if table.empty:
            print("Nothing moved.")
            return
        if unpaired := int((~table.paired).sum()):
            print(
                f"{unpaired:,} lines are unpaired: their channels differ, or trials were not saved."
            )
        keys = [key for key in KEYS | CURVE if key not in ("snr_db", "algorithm")]
        same = {key: table[key].dropna().unique() for key in keys if table[key].nunique() < 2}
        print(", ".join(f"{key}: {values[0]}" for key, values in same.items() if len(values)), "\n")
        table = table.drop(columns=list(same))
    plain = table.astype(object).where(table.notna(), None)
    show_rows(list(table), plain.itertuples(index=False, name=None), form)

"""A million-row XYZ file, beside pandas on the same table without its Line records."""

import tempfile
from pathlib import Path

import pandas as pd
from measure import best_time

from geoproc.io.export import write_xyz
from geoproc.io.survey import read_survey, read_table
from geoproc.synthetic.dome import fly

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        xyz, plain = Path(folder, "a.xyz"), Path(folder, "a.txt")
        write_xyz(fly(size=91_300.0).survey, xyz)
        plain.write_text(
            "".join(row for row in xyz.read_text().splitlines(True) if row[0].isdigit())
        )
        theirs, frame = best_time(lambda: pd.read_csv(plain, sep=r"\s+", header=None), 3)
        print(f"pandas, {len(frame):,} rows: {theirs:.2f} s")
        for title, read in (
            ("the table", read_table),
            ("the survey, with its lines sorted and checked", read_survey),
        ):
            seconds = best_time(lambda read=read: read(xyz), 3)[0]
            print(
                f"geoproc, {title}: {seconds:.2f} s, {seconds / theirs:.2f} times "
                "pandas (the target is 2)"
            )

"""A million-row XYZ file, beside pandas on the same table without its Line records."""

import math
import tempfile
from pathlib import Path

import pandas as pd
from measure import in_turns

from geoproc.io.export import write_xyz
from geoproc.io.survey import read_survey
from geoproc.io.survey.parts import Options, read_tables
from geoproc.synthetic.dome import fly

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        xyz, plain = Path(folder, "a.xyz"), Path(folder, "a.txt")
        write_xyz(fly(size=91_300.0).survey, xyz)
        plain.write_text(
            "".join(row for row in xyz.read_text().splitlines(True) if row[0].isdigit())
        )
        readers = {
            "pandas": lambda: pd.read_csv(plain, sep=r"\s+", header=None),
            "geoproc, the table": lambda: next(read_tables(xyz, Options(), math.inf)),
            "geoproc, with its lines sorted and its axes checked": lambda: read_survey(xyz),
        }
        times = in_turns(list(readers.values()), 6)
        rows = sum(map(len, read_tables(xyz, Options(), math.inf)))
        print(f"{rows:,} rows; the target for the table is 2 times pandas")
        for title, seconds in zip(readers, times, strict=True):
            print(f"{title}: {seconds:.2f} s, {seconds / times[0]:.2f} times pandas")

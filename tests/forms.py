"""One survey, written in the many forms that people deliver."""

import gzip
import re

import numpy as np
from surveys import points_of

from geoproc.ftg.tensor import stack
from geoproc.io.survey.parts import Options, read_tables
from geoproc.synthetic.dome import fly

SURVEY = fly(size=800.0, step=80.0, ties=400.0).survey
TABLE = np.c_[points_of(SURVEY), stack(SURVEY)].round(3)
TABLE[[3, 17], [5, 7]] = np.nan
LINE = np.char.replace(
    np.char.replace(SURVEY.line.values.astype("U8"), "1020", "151.10"), "1030", "151.1"
)
TIE = SURVEY.tie.values
NAMES = ["X", "Y", "Altitude", "Txx", "Tyy", "Tzz", "Txy", "Txz", "Tyz"]


def clean_xyz(names=NAMES, table=TABLE, digits=3):
    rows = ["/ " + " ".join(names)]
    for i, values in enumerate(table):
        if not i or LINE[i] != LINE[i - 1]:
            rows.append(f"{'Tie' if TIE[i] else 'Line'} {LINE[i]}")
        rows.append(" ".join(f"{v:.{digits}f}" for v in values).replace("nan", "*"))
    return "\n".join(rows) + "\n"


def clean_csv():
    rows = [
        ",".join([name, *(f"{v:.3f}" for v in values)]).replace("nan", "")
        for name, values in zip(LINE, TABLE, strict=True)
    ]
    return "\n".join([",".join(["Line", *NAMES]), *rows]) + "\n"


def random_form(rng):
    """The bytes of the survey in a form drawn at random."""

    def pick(*options):
        return options[rng.integers(len(options))]

    records, separator = pick(True, False), pick(",", ";", "\t", " ", "   ", "|", ", ")
    spaced, comma = not separator.strip(" "), "," not in separator and pick(True, False, False)
    quote = pick('"', "", "")
    missing = pick("*", "-1e32", "NaN", "-1.0E+32", "N/A", "-9999", *[""] * (not spaced))
    style, trailing = (
        pick("{:.3f}", "{:+.3f}", "{:.12E}", "D", "{:.4f}"),
        "" if spaced else pick("", "", separator),
    )

    def number(value):
        text = f"{value:.12E}".replace("E", "D") if style == "D" else style.format(value)
        text = missing if np.isnan(value) else text
        return text.replace(".", ",") if comma else text

    def row(cells):
        return separator.join(quote + cell + quote if cell else cell for cell in cells) + trailing

    pattern = pick("T{}", "t{}", "G{}", "T_{}", "T{}_FA", "T{}_slv")
    pairs = ["xx", "yy", "zz", pick("xy", "yx"), pick("xz", "zx"), "yz"]
    names = [
        *pick(("X", "Y"), ("Easting", "Northing"), ("EAST_UTM", "NORTH_UTM")),
        pick("Altitude", "GPS_HT", "height"),
    ]
    names += [pattern.format(pair) for pair in pairs] + ["Date", "Time"] + ["Line"] * (not records)
    order = rng.permutation(len(names))
    out = [
        pick("/ ", "# ", "") + pick("Survey of Übersee, 2008", "Flown 6 July", "X Y")
        for _ in range(pick(0, 1, 300))
    ]
    mark = pick("/ ", "/") if records else pick("", "", "# ")
    out.append(mark + (separator.join if mark else row)([names[i] for i in order]))
    if pick(True, False):
        units = ["m", "m", "m", *["Eo"] * 6, "date", "s", "id"]
        out.append(mark + separator.join(units[i] for i in order))
    out += pick([], ["/ ====== ======"], [""])
    for i, values in enumerate(TABLE):
        if records and (not i or LINE[i] != LINE[i - 1]):
            kind = pick(str.upper, str.lower, str)("Tie" if TIE[i] else "Line")
            out += [
                pick("", "  ", "\t") + kind + pick(" ", "  ", "\t") + LINE[i],
                *pick([], ["//Flight 3"]),
            ]
        cells = [*map(number, values), "2008/07/06", "13:28:50", LINE[i]]
        out.append(pick("", "  ") * spaced + row([cells[j] for j in order]))
        out += [pick("", "  ", separator * 5)] * (rng.random() < 0.02)
    newline = pick("\n", "\r\n", "\r")
    data = (newline.join(out) + pick("", newline, newline * 3)).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    )
    return pick(bytes, bytes, gzip.compress)(data)


def write_gdf2(folder):
    compass = ["GEE", "GNN", "GDD", "GNE", "GED", "GND"]
    fields = [
        "LINE:A8",
        "EASTING:F12.3:UNIT=metres",
        "NORTHING:F12.3:UNIT=metres",
        "HEIGHT:F8.3",
        "EM:3F4.0",
    ]
    fields += [f"{name}:F9.3:UNIT=eotvos,NULL=-888.000" for name in compass]
    lines = [
        "DEFN ST=RECD,RT=COMM;RT:A4;COMMENTS:A76",
        *(f"DEFN {n} ST=RECD,RT=;{f}" for n, f in enumerate(fields, 1)),
    ]
    (folder / "s.dfn").write_text("\n".join([*lines, "DEFN 12 ST=RECD,RT=;END DEFN\n"]))
    rows = [
        f"{name:8}{v[0]:12.3f}{v[1]:12.3f}{v[2]:8.3f}100.200.300."
        + "".join(f"{t:9.3f}" for t in np.nan_to_num(v[3:], nan=-888))
        for name, v in zip(LINE, TABLE, strict=True)
    ]
    (folder / "s.dat").write_text("\n".join(["COMM a comment", *rows]) + "\n")
    (folder / "s.met").write_text(
        "PROJWGS 84 / UTM zone 15N                   WGS 84   6378137 0.08181919 "
        "0Transverse Mercator 0 -93 0.9996 500000 0\n"
    )
    return folder / "s.dat"


def mutated(data, rng):
    """Damaged as files are: cut, spliced, or with bytes changed, lost or doubled."""
    data, at = (
        bytearray(data),
        int(rng.integers(len(data) if rng.random() < 0.5 else min(len(data), 400))),
    )
    words = [
        *re.findall(rb"\S+", bytes(data[:2000])),
        b'"',
        b"\n",
        b",",
        b"~",
        b"\0",
        b"1e999",
        b"\xff",
        b"/",
        b"9" * 30,
    ]
    match rng.integers(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + int(rng.integers(1, 200))]
        case 2:
            data[at] = int(rng.integers(256))
        case 3:
            data[at:at] = words[-int(rng.integers(1, 10))]
        case 4:
            data[at:at] = words[rng.integers(len(words))] * int(rng.integers(1, 4))
    return bytes(data)


def read_table(path):
    """A file's columns, in one part."""
    (table,) = read_tables(path, Options(), np.inf)
    return table

"""The sets of columns that hold a tensor, and which of them is the measurement."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from ..columns import COMPONENT, plain_name


def _word(*forms: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(forms)})(?![a-z])")


_TERRAIN = _word("tc", "te", "terr[a-z]*", "topo[a-z]*")
_NOT_MEASURED = _word(
    *("cor", "corr", "correction", "corrn", "adj[a-z]*", "self", "sg", "drift", "bias"),
    *("sigma", "sig", "std[a-z]*", "sd", "err[a-z]*", "unc[a-z]*", "noise", "flag", "qc"),
    *("diff[a-z]*", "delta", "res", "resid[a-z]*", "model[a-z]*", "dem", "dtm"),
    *("fourier", "fft", "equiv[a-z]*", "eqs", "esd", "conf[a-z]*"),  # the contractor's transforms
)
_SMOOTHED = _word("ftp", "ftnr", "nr", "smooth[a-z]*", "filt[a-z]*")
_LEVELLED = _word("(fa|mean|micro)?lev(el+ed)?", "lvl", "slv", "ml", "tcd")
_RAW = _word("(fa)?raw", "unlev[a-z]*")
_FREE_AIR = _word("fa(lev|raw)?", "freeair", r"(?<![\dp])0(?![\dp])")
# The least processed levelled data come first: the flow does the noise reduction itself.
_PREFERRED = ("", "fa", "freeair", "slv", "lev", "lvl", "levelled", "leveled", "final")
_FALCON = re.compile(r"(?<![a-z])(?P<complement>[ab])?(?P<pair>ne|uv)(?![a-z])")
_COMPLEMENT = re.compile(r"(?<![^_])[ab](?![^_])")


class TensorSet(NamedTuple):
    label: str  # as T??_slv
    columns: dict[str, str]  # by component
    signs: dict[str, float]
    compass: bool  # named by north, east and down, which settles the axes
    tag: str  # what the names have besides the component
    second: dict[str, str] | None = None  # complement B's columns; None if it is not Falcon's

    @property
    def density(self) -> float | None:
        """Of the terrain correction, in g/cm3, if the name says: 2p67, TCD210, or FA for none."""
        found = re.search(r"(?<!\d)(\d)p(\d+)(?![\d]*hz)|tcd(\d)(\d\d)", self.tag)
        if found:
            return float(".".join(filter(None, found.groups())))
        return 0.0 if _FREE_AIR.search(self.tag) else None

    @property
    def smoothing(self) -> tuple[bool, float]:
        """Whether its noise was reduced, and its filter's period in seconds."""
        hertz = re.search(r"(\d)p(\d*[1-9]\d*)hz", self.tag)
        return bool(_SMOOTHED.search(self.tag)), 1 / float(".".join(hertz.groups())) if hertz else 0


def is_whole(components: Sequence[str]) -> bool:
    """Laplace's equation supplies one diagonal component."""
    return len(set(components)) >= 5 and {"txy", "txz", "tyz"} <= set(components)


def is_enough(components: Sequence[str]) -> bool:
    """Whether they fix the potential."""
    least = {"tzz"}, {"txx", "tyy"}, {"txy", "tuv"}, {"txz", "tyz"}
    return any(group <= set(components) for group in least)


def _falcon_sets(names: Sequence[str]) -> list[TensorSet]:
    found: dict[str, dict[str, dict[str, str]]] = {}
    for name in names:
        plain = plain_name(name)
        pair = _FALCON.search(plain)
        if pair and not COMPONENT.fullmatch(plain):
            label = f"{plain[: pair.start()]}??{plain[pair.end() :]}"
            letter = pair["complement"] or "".join(_COMPLEMENT.findall(label)[:1])
            label = re.sub("^_|_$|(?<=_)_", "", _COMPLEMENT.sub("", label, 1))
            component = "txy" if pair["pair"] == "ne" else "tuv"
            found.setdefault(label, {}).setdefault(letter, {}).setdefault(component, name)
    sets = []
    for label, complements in found.items():
        whole = [columns for _, columns in sorted(complements.items()) if len(columns) == 2]
        tag = re.sub("^_|_$|(?<=_)_", "", label.replace("??", ""))
        if whole:
            sets.append(TensorSet(label, whole[0], {}, True, tag, whole[1] if whole[1:] else {}))
    return sets


def tensor_sets(names: Sequence[str]) -> list[TensorSet]:
    sets: dict[tuple[str, str, bool], TensorSet] = {}
    for name in names:
        found = COMPONENT.fullmatch(plain_name(name))
        if found:
            pair, group = found["a"] or found["b"], "a" if found["a"] else "b"
            axes = "uv" if pair == "uv" else sorted(pair.translate(str.maketrans("endu", "xyzz")))
            component, plain = "t" + "".join(axes), re.sub(r"[\s.\-]+", "_", name.strip())
            label = f"{plain[: found.start(group)]}??{plain[found.end(group) :]}"
            key = (found["before"], found["after"], pair[0] in "nedu")
            if pair == "uv" and (*key[:2], False) in sets:  # it is the same on either naming
                key = (*key[:2], False)
            tag = f"{found['before']}_{found['after']}".strip("_")
            entry = sets.setdefault(key, TensorSet(label, {}, {}, key[2], tag))
            entry.columns.setdefault(component, name)
            entry.signs.setdefault(component, 1.0 if pair == "uv" else (-1.0) ** pair.count("u"))
    return [*sets.values(), *_falcon_sets(names)]


def named_set(names: Sequence[str], label: str, setting: str) -> TensorSet:
    sets = tensor_sets(names)
    for each in sets:
        if each.label.lower() == plain_name(label):
            return each
    have = ", ".join(each.label for each in sets) or "none"
    raise InputError(f"no columns match {setting} = {label!r}; the sets here are {have}")


def _measurements(names: Sequence[str]) -> list[TensorSet]:
    """Falcon's TC marks corrected data. Elsewhere it may as well mark the correction."""
    return [
        each
        for each in tensor_sets(names)
        if not _NOT_MEASURED.search(each.tag)
        and not (_TERRAIN.search(each.tag) and (each.second is None or each.density in (None, 1)))
    ]


def _rank(each: TensorSet) -> tuple[object, ...]:
    """Beside Falcon's own pair, a whole tensor is one that was derived from it."""
    levelled, (reduced, period) = bool(_LEVELLED.search(each.tag)), each.smoothing
    raw, known = bool(_RAW.search(each.tag)), levelled or each.density is not None
    usual = _PREFERRED.index(each.tag) if each.tag in _PREFERRED else len(_PREFERRED)
    kind = each.second is None, not is_whole(list(each.columns))
    strange = not (known or raw or each.tag in _PREFERRED)
    return *kind, strange, raw, reduced, period, usual, not levelled, each.density or 0.0


def measured_set(names: Sequence[str]) -> tuple[TensorSet | None, list[str]]:
    """The set that holds the measurements, and warnings. Corrections and errors are never taken."""
    sets = _measurements(names)
    usable = sorted((each for each in sets if is_enough(list(each.columns))), key=_rank)
    usable = [each for each in usable if _rank(each)[:2] == _rank(usable[0])[:2]]
    if len(usable) < 2:
        return max(usable or sets, key=lambda each: len(each.columns), default=None), []
    labels = ", ".join(each.label for each in usable)
    if _rank(usable[0]) == _rank(usable[1]):
        raise InputError(f"the tensor could be any of {labels}; choose with input.tensor")
    return usable[0], [f"took {usable[0].label} of {labels}; choose another with input.tensor"]


def terrain_set(names: Sequence[str], measured: TensorSet) -> TensorSet | None:
    """The contractor's terrain effect at 1.00 g/cm3: as TC_Tzz_100, or T_NE beside Falcon's own."""
    for each in tensor_sets(names):
        marked = _TERRAIN.match(each.tag) and re.search(r"(?<!\d)1[p_]?00(?!\d)", each.tag)
        falcons = measured.second is not None and each.label.lower() == "t_??"
        covers = is_whole(list(each.columns)) or measured.columns.keys() <= each.columns.keys()
        if (marked or falcons) and covers:
            return each
    return None


def corrected_otherwise(names: Sequence[str], measured: TensorSet) -> TensorSet | None:
    """The same data at another density. If it were smoothed otherwise, it would differ by noise."""
    others = [
        each
        for each in _measurements(names)
        if None not in (each.density, measured.density)
        and each.density != measured.density
        and (each.smoothing, each.columns.keys()) == (measured.smoothing, measured.columns.keys())
        and (each.second is None, bool(each.second))
        == (measured.second is None, bool(measured.second))
        and bool(_RAW.search(each.tag)) == bool(_RAW.search(measured.tag))
    ]
    return min(others, key=_rank, default=None)

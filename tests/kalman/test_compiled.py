"""numba's cache must not outlive an edit to anything that a kernel compiles."""

import subprocess
import sys

HEAD = "from geoproc._arrays import compiled\n"


def test_an_edit_to_an_inlined_file_reaches_the_kernel(tmp_path):
    package = tmp_path / "own"
    package.mkdir()
    (package / "inner.py").write_text(f"{HEAD}from .sizes import N\n@compiled\ndef f(): return N")
    (package / "outer.py").write_text(
        f"{HEAD}from . import inner\n@compiled\ndef g(): return inner.f()"
    )
    code = "from own.outer import g; print(g(), len(g.stats.cache_hits))"

    def run(value):
        (package / "sizes.py").write_text(f"N = {value}")
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path).split()

    assert [run(1), run(1), run(2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]

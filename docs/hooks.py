"""For MkDocs: equations become MathML, which a browser draws with no script and no network."""

import html
import re

from latex2mathml.converter import convert

_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _drawn(found: re.Match[str]) -> str:
    is_block = found[1] == "div"
    drawn = convert(html.unescape(found[2]), display="block" if is_block else "inline")
    return f"<p>{drawn}</p>" if is_block else drawn


def on_page_content(page_html: str, **_: object) -> str:
    return _MATH.sub(_drawn, page_html)

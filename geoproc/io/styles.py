"""QGIS styles. QGIS applies a .qml file to the layer of the same name when that is opened."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from .._arrays import Array


def _write(root: Element, path: Path) -> None:
    root.set("version", "3.22.0")
    ElementTree.indent(root)
    path.write_bytes(ElementTree.tostring(root, "utf-8"))


def write_raster_style(values: Array, colours: Array, unit: str, path: Path) -> None:
    """Each of the rising values has its (n, 4) colour of bytes."""
    root, low, high = Element("qgis"), f"{values[0]:.6g}", f"{values[-1]:.6g}"
    renderer = SubElement(
        SubElement(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
        classificationMin=low,
        classificationMax=high,
    )
    ramp = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        clip="0",
        minimumValue=low,
        maximumValue=high,
    )
    for value, colour in zip(values, colours, strict=True):
        shown = {"color": "#" + bytes(colour[:3]).hex(), "label": f"{value:.3g} {unit}"}
        SubElement(ramp, "item", shown, value=f"{value:.6g}", alpha="255")
    _write(root, path)


def write_vector_style(kind: str, dashed: bool, path: Path) -> None:
    """Black markers or lines, as on the maps; `kind` is "marker" or "line"."""
    root = Element("qgis", styleCategories="Symbology")
    symbols = SubElement(SubElement(root, "renderer-v2", type="singleSymbol"), "symbols")
    symbol = SubElement(symbols, "symbol", type=kind, name="0", alpha="1")
    layer = SubElement(symbol, "layer", {"class": f"Simple{kind.capitalize()}"}, enabled="1")
    options = {
        "marker": {
            "name": "triangle",
            "color": "0,0,0,255",
            "outline_color": "255,255,255,255",
            "size": "4",
        },
        "line": {
            "line_color": "0,0,0,255",
            "line_width": "0.5",
            "line_style": "dash" if dashed else "solid",
        },
    }[kind]
    listed = SubElement(layer, "Option", type="Map")
    for name, value in options.items():
        SubElement(listed, "Option", type="QString", name=name, value=value)
    _write(root, path)

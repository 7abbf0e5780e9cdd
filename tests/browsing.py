"""Using the viewer in a browser."""

from contextlib import contextmanager

import numpy as np


@contextmanager
def redrawn(page):
    before = int(page.evaluate("document.body.dataset.drawn"))
    yield
    page.locator(f"body[data-drawn='{before + 1}']").wait_for()


def pixel(page, easting, northing):
    box = page.locator("#left .nsewdrag").bounding_box()
    x, y = view(page)
    across, up = (easting - x[0]) / np.ptp(x), (northing - y[0]) / np.ptp(y)
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def view(page, side="left"):
    return np.array(page.evaluate(f"[{side}.layout.xaxis.range, {side}.layout.yaxis.range]"))

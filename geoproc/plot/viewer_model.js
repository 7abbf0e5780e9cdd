"use strict";
// The density model in the viewer: the section under a profile, and the bodies in three dimensions.
const CONTRASTS = [[0, "#0b3c8a"], [0.5, "#f7f7f7"], [1, "#a3260e"]];

async function sectionTraces(model, points, x) {
  const [density, chance] = await Promise.all([model.density, model.probability].map(unpacked));
  const size = model.shape[0] * model.shape[1], y = model.elevation;
  const under = (cells) => y.map((_, level) =>
    points.map(([east, north]) => valueAt(model, cells.subarray(level * size, (level + 1) * size), east, north)));
  const z = under(density), most = z.flat().reduce((a, b) => Math.max(a, Math.abs(b) || 0), 0.01);
  const colorbar = { title: { text: "g/cm³" }, len: 0.6, y: 0, yanchor: "bottom", thickness: 14 };
  const halves = { coloring: "none", start: 0.1, end: 0.9, size: 0.4, showlabels: true };
  return [
    { name: "density", type: "heatmap", x, y, z, yaxis: "y2", zmin: -most, zmax: most, zsmooth: "best", colorscale: CONTRASTS, colorbar },
    { name: "chance of a body", type: "contour", x, y, z: under(chance), yaxis: "y2", contours: halves, line: { color: "black" }, hoverinfo: "skip" },
  ];
}

function drawBodies(model, place) {
  const traces = model.surfaces.map((rings, number) => {
    const middle = (ring) => ring.map(() => [0, 1, 2].map((i) => ring.reduce((sum, p) => sum + p[i], 0) / ring.length));
    const closed = [middle(rings[0]), ...rings, middle(rings.at(-1))].map((ring) => [...ring, ring[0]]);
    const [x, y, z] = [0, 1, 2].map((axis) => closed.map((ring) => ring.map((point) => point[axis])));
    const colour = CONTRASTS[model.contrasts[number] > 0 ? 2 : 0][1];
    return { name: `Body ${number + 1}`, type: "surface", x, y, z, showscale: false, colorscale: [[0, colour], [1, colour]] };
  });
  const axis = (words) => ({ title: { text: words }, tickformat: "d", nticks: 4 });
  const scene = { aspectmode: "data", xaxis: axis("Easting, m"), yaxis: axis("Northing, m"), zaxis: axis("Elevation, m") };
  const title = { text: "A typical member of each body's ensemble: red is dense, and blue light. Drag to turn." };
  return Plotly.react(place, traces, { title, scene, margin: { l: 0, r: 0, t: 40, b: 0 } }, CONFIG);
}

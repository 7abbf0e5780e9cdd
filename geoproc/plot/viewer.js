"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const maps = [byId("left"), byId("right")];
const CONFIG = { scrollZoom: true, responsive: true, displayModeBar: false };
const CLICK_PIXELS = 12;
const shown = []; // the layer in each map
let ranges = null, section = null, chosenLine = null, drawing = Promise.resolve();
let density = data.density; // at which the terrain is removed from the final layers

// Plotly reads a little HTML in labels, and users' text must stay text.
const text = (words) => words.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const figure = (value) => Number(value.toPrecision(4)).toString();

async function unpacked(packed) {
  if (!packed) return null;
  if (!packed.values) {
    const bytes = Uint8Array.from(atob(packed.data), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const steps = new Uint16Array(await new Response(stream).arrayBuffer());
    for (let i = 1; i < steps.length; i++) steps[i] += steps[i - 1];
    packed.values = Float64Array.from(steps, (n) => n === packed.missing ? NaN : packed.low + n * packed.step);
  }
  return packed.values;
}

async function opened(number) {
  const layer = data.layers[number];
  layer.grid = await unpacked(layer.values);
  layer.errors = await unpacked(layer.sigma);
  layer.sorted ??= layer.grid.filter(Number.isFinite).sort(); // so colours keep their values
  if (layer.terrain) {
    const effect = await unpacked(layer.terrain), back = data.density - density;
    layer.grid = layer.grid.map((value, i) => value + back * effect[i]);
  }
  return layer;
}

function valueAt(layer, grid, x, y) {
  const column = Math.round((x - layer.corner[0]) / layer.cell);
  const row = Math.round((y - layer.corner[1]) / layer.cell);
  const inside = row >= 0 && column >= 0 && row < layer.shape[0] && column < layer.shape[1];
  return grid && inside ? grid[row * layer.shape[1] + column] : NaN;
}

// The value at which each colour starts.
function colourLevels(layer, count) {
  const quantile = (share) => layer.sorted[Math.round(share * (layer.sorted.length - 1))] ?? 0;
  const clip = byId("clip").value / 100;
  let low = quantile(clip), high = quantile(1 - clip);
  if (low < 0 && high > 0) [low, high] = [-Math.max(-low, high), Math.max(-low, high)];
  return Array.from({ length: count + 1 }, (_, i) =>
    byId("equalise").checked ? quantile(clip + (1 - 2 * clip) * i / count) : low + (high - low) * i / count);
}

// Lit from the north-west, as the maps are.
function picture(layer, colours, levels) {
  const [rows, columns] = layer.shape, grid = layer.grid, strength = Number(byId("shading").value);
  const slopes = grid.map((_, i) => (grid[i + 1] - grid[i - 1] - grid[i + columns] + grid[i - columns]) || 0);
  const usual = 4 * Math.sqrt(slopes.reduce((sum, slope) => sum + slope * slope, 0) / slopes.length) || 1;
  const image = new ImageData(columns, rows);
  grid.forEach((value, i) => {
    if (Number.isNaN(value)) return;
    let level = 0;
    for (let step = colours.length / 2; step >= 1; step /= 2) if (value >= levels[level + step]) level += step;
    const light = strength * Math.tanh(slopes[i] / usual);
    const pixel = 4 * ((rows - 1 - Math.floor(i / columns)) * columns + i % columns);
    colours[level].forEach((c, band) => { image.data[pixel + band] = c + light * (light > 0 ? 255 - c : c); });
    image.data[pixel + 3] = 255;
  });
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function colourKey(layer, colours, levels) {
  const ticks = [0, 0.25, 0.5, 0.75, 1];
  const colorscale = colours.map((rgb, i) => [i / (colours.length - 1), `rgb(${rgb})`]);
  const ticktext = ticks.map((share) => figure(levels[share * colours.length]));
  const colorbar = { title: { text: text(layer.unit) }, tickvals: ticks, ticktext, thickness: 14 };
  return { x: [null], y: [null], mode: "markers", marker: { color: [0], cmin: 0, cmax: 1, colorscale, colorbar } };
}

function polylines(name, paths, line) {
  const along = (axis) => paths.flatMap((path) => [...path.map((point) => point[axis]), null]);
  return { name, x: along(0), y: along(1), mode: "lines", line, hoverinfo: "skip" };
}

function describeSource(source, number) {
  const depth = source.depth === null ? `${source.below_aircraft.toFixed(0)} m below the aircraft` : `${source.depth.toFixed(0)} m deep`;
  const mass = `${figure(source.mass / 1e6)} ± ${figure(source.mass_sigma / 1e6)} Mt`;
  return `Source ${number + 1}, a ${source.shape}<br>${depth}, ± ${source.elevation_sigma.toFixed(0)}<br>${mass}`
    + (source.terrain_suspect ? "<br>The terrain could explain it" : "");
}

function overlays() {
  const wells = data.features.filter(([kind]) => kind === "well");
  const faults = data.features.filter(([kind]) => kind !== "well").map(([, points]) => points);
  const labelled = { mode: "markers+text", textposition: "top right", textfont: { shadow: "auto", color: "black" } };
  const traces = [
    polylines("lines", data.lines.paths, { color: "rgba(0,0,0,0.5)", width: 0.7 }),
    polylines("faults", faults, { color: "black", width: 2, dash: "dash" }),
    ...data.model ? [polylines("bodies", data.model.outlines.map((ring) => [...ring, ring[0]]), { color: "black", width: 2.5 })] : [],
    polylines("lineaments", data.lineaments.map((each) => each.points), { color: "black", width: 2 }),
    {
      ...labelled, name: "wells", hoverinfo: "skip", text: wells.map(([, , label]) => text(label)),
      x: wells.map(([, points]) => points[0][0]), y: wells.map(([, points]) => points[0][1]),
      marker: { color: "white", size: 8, line: { color: "black", width: 1.5 } },
    },
    {
      ...labelled, name: "sources", hoverinfo: "text", hovertext: data.sources.map(describeSource),
      x: data.sources.map((each) => each.easting), y: data.sources.map((each) => each.northing),
      text: data.sources.map((_, number) => `${number + 1}`),
      marker: { color: "black", size: 11, symbol: data.sources.map((each) => `triangle-${each.mass > 0 ? "up" : "down"}`) },
    },
  ];
  const drawn = section ? [polylines("section", [section], { color: "#c55a11", width: 3 })] : [];
  return [...traces.filter((trace) => byId(trace.name).checked), ...drawn];
}

// Two layers of one quantity share the left one's scale, so that they can be compared.
// A scale with a middle would mislead on a quantity of one sign, and a strike comes round again.
async function drawMap(map, layer) {
  const quantity = (each) => each.name.split(": ")[1], chosen = byId("colours").value;
  const unsigned = layer.sorted[0] >= 0 && ["roma", "vik"].includes(chosen);
  const colours = quantity(layer) === "strike" ? data.cyclic : data.colours[unsigned ? "batlow" : chosen];
  const levels = colourLevels(quantity(layer) === quantity(shown[0]) ? shown[0] : layer, colours.length);
  const [west, south] = layer.corner.map((edge) => edge - layer.cell / 2);
  const [sizey, sizex] = layer.shape.map((count) => count * layer.cell);
  ranges ??= [[west, west + sizex], [south, south + sizey]];
  const axis = (title, range) => ({ title: { text: title }, range: [...range], tickformat: "d", showgrid: false, zeroline: false });
  const place = { x: west, y: south + sizey, sizex, sizey, xref: "x", yref: "y", sizing: "stretch", layer: "below" };
  const first = !map.layout;
  await Plotly.react(map, [colourKey(layer, colours, levels), ...overlays()], {
    title: { text: text(layer.name) }, showlegend: false, dragmode: "pan", margin: { l: 80, r: 10, t: 40, b: 45 },
    xaxis: axis("Easting, m", ranges[0]), yaxis: { ...axis("Northing, m", ranges[1]), scaleanchor: "x" },
    images: [{ ...place, source: picture(layer, colours, levels) }], shapes: [],
  }, CONFIG);
  if (first) map.on("plotly_relayout", (change) => moved(map, change));
}

function drawMaps() {
  drawing = drawing.then(async () => {
    const chosen = [byId("layer").value, byId("other").value].filter((value) => value !== "");
    shown.splice(0, 2, ...await Promise.all(chosen.map(opened)));
    const resized = maps[1].hidden !== (shown.length < 2);
    maps[1].hidden = shown.length < 2;
    if (resized) await Plotly.Plots.resize(maps[0]);
    for (const [i, layer] of shown.entries()) await drawMap(maps[i], layer);
    if (section) await drawSection();
    document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
  });
}

function moved(map, change) {
  if (change.shapes?.length) {
    const { x0, y0, x1, y1 } = change.shapes.at(-1);
    [section, chosenLine] = [[[x0, y0], [x1, y1]], null];
    drawMaps();
  } else if ("xaxis.range[0]" in change || "yaxis.range[0]" in change) {
    ranges = [map.layout.xaxis.range, map.layout.yaxis.range];
    const other = maps[1 - maps.indexOf(map)];
    if (shown.length > 1) Plotly.relayout(other, { "xaxis.range": [...ranges[0]], "yaxis.range": [...ranges[1]] });
  }
}

function drawProfile(title, unit, traces, deep = false) {
  const axes = { xaxis: { title: { text: "Distance, km" } }, yaxis: { title: { text: text(unit) } } };
  if (deep) {
    axes.yaxis.domain = [0.66, 1];
    axes.yaxis2 = { title: { text: "Elevation, m" }, domain: [0, 0.62] };
    axes.xaxis.anchor = "y2";
  }
  const layout = { ...axes, title: { text: text(title) }, margin: { l: 80, r: 10, t: 35, b: 45 }, showlegend: true };
  return Plotly.react(byId("profile"), traces, layout, CONFIG);
}

async function drawSection() {
  const [[x0, y0], [x1, y1]] = section, length = Math.hypot(x1 - x0, y1 - y0);
  const count = Math.min(Math.ceil(length / shown[0].cell), 2000) + 1;
  const shares = Array.from({ length: count + 1 }, (_, i) => i / count), x = shares.map((share) => share * length / 1000);
  const traces = shown.filter((layer) => layer.unit === shown[0].unit).map((layer) => {
    const along = (grid) => shares.map((s) => valueAt(layer, grid, x0 + s * (x1 - x0), y0 + s * (y1 - y0)));
    const error_y = { array: along(layer.errors).map((sigma) => 2 * sigma), visible: Boolean(layer.errors), width: 0, thickness: 0.4 };
    return { name: text(layer.name), x, y: along(layer.grid), error_y, mode: "lines" };
  });
  const points = shares.map((s) => [x0 + s * (x1 - x0), y0 + s * (y1 - y0)]);
  if (data.model) traces.push(...await sectionTraces(data.model, points, x));
  return drawProfile("Along the drawn profile, ±2 sigma", shown[0].unit, traces, Boolean(data.model));
}

async function drawLine() {
  if (chosenLine === null) return;
  const { lines } = data, component = byId("component").value;
  const part = async (packed) => [...(await unpacked(packed)).slice(lines.starts[chosenLine], lines.starts[chosenLine + 1])];
  const x = (await part(lines.distance)).map((metres) => metres / 1000);
  await drawProfile(`${lines.names[chosenLine]}: ${component}`, "Eötvös", [
    { name: "raw", x, y: await part(lines.raw[component]), mode: "lines", line: { color: "#9aa0a6", width: 1 } },
    { name: "filtered", x, y: await part(lines.filtered[component]), mode: "lines", line: { color: "#0b5394" } },
  ]);
}

// Its easting and northing, and the metres in a pixel; null outside the axes.
function pointer(map, event) {
  const box = map.querySelector(".nsewdrag").getBoundingClientRect();
  const shares = [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
  if (shares.some((share) => share < 0 || share > 1)) return null;
  const [x, y] = [map.layout.xaxis.range, map.layout.yaxis.range];
  return [x[0] + shares[0] * (x[1] - x[0]), y[0] + shares[1] * (y[1] - y[0]), (x[1] - x[0]) / box.width];
}

function read([x, y]) {
  const values = shown.map((layer) => {
    const [value, sigma] = [layer.grid, layer.errors].map((grid) => valueAt(layer, grid, x, y));
    const error = Number.isNaN(sigma) ? "" : ` ± ${Number(sigma.toPrecision(2))}`;
    return `${layer.name}\n${Number.isNaN(value) ? "no data" : `${figure(value)}${error} ${layer.unit}`}`;
  });
  byId("readout").textContent = [`${x.toFixed(0)} E, ${y.toFixed(0)} N`, ...values].join("\n");
}

function distanceTo(path, x, y) {
  return Math.min(...path.slice(1).map(([bx, by], i) => {
    const [ax, ay] = path[i], dx = bx - ax, dy = by - ay;
    const share = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(ax + share * dx - x, ay + share * dy - y);
  }));
}

function pick([x, y, metres]) {
  const distances = data.lines.paths.map((path) => distanceTo(path, x, y));
  const nearest = Math.min(...distances);
  if (!byId("lines").checked || nearest > CLICK_PIXELS * metres) return;
  [chosenLine, section] = [distances.indexOf(nearest), null];
  drawLine();
  drawMaps();
}

function saveProfile() {
  const curves = (byId("profile").data ?? []).filter((trace) => trace.mode === "lines" && !trace.yaxis);
  if (!curves.length) return void (byId("readout").textContent = "Draw a profile first.");
  const columns = [["distance_km", curves[0].x], ...curves.flatMap((curve) => [
    [curve.name, curve.y], ...curve.error_y?.visible ? [[`${curve.name} sigma`, curve.error_y.array.map((two) => two / 2)]] : [],
  ])];
  const rows = curves[0].x.map((_, i) => columns.map(([, values]) => Number.isFinite(values[i]) ? Number(values[i].toPrecision(6)) : ""));
  const table = [columns.map(([name]) => `"${name}"`), ...rows].map((row) => row.join(",")).join("\n");
  const href = URL.createObjectURL(new Blob([table + "\n"], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "profile.csv" }).click();
}

byId("save-profile").addEventListener("click", saveProfile);
byId("save-picture").addEventListener("click", () => shown.forEach((layer, i) =>
  Plotly.downloadImage(maps[i], { format: "png", filename: layer.name.replace(/\W+/g, "_"), width: null, height: null, scale: 2 })));
for (const map of maps) {
  const at = (action) => (event) => { const place = map.layout && pointer(map, event); if (place) action(place); };
  map.addEventListener("mousemove", at(read));
  map.addEventListener("click", at(pick));
}
data.layers.forEach((layer, number) => ["layer", "other"].forEach((id) => byId(id).add(new Option(layer.name, number))));
Object.keys(data.colours).forEach((name) => byId("colours").add(new Option(name)));
Object.keys(data.lines.raw).forEach((name) => byId("component").add(new Option(name, name, false, name === "tzz")));
Object.entries(data.style).forEach(([id, value]) => { byId(id).value = value; });
byId("layer").value = data.layers.findIndex((layer) => layer.name.endsWith(": tzz"));
if (data.density !== null) {
  const choose = (value) => { density = byId("density").value = value; byId("removed").textContent = value.toFixed(2); };
  byId("terrain").hidden = false;
  Object.assign(byId("density"), { min: Math.min(0, Math.floor(density - 0.5)), max: Math.max(3.5, Math.ceil(density)) });
  choose(density);
  byId("density").addEventListener("input", (event) => choose(Number(event.target.value)));
  byId("as-written").addEventListener("click", () => { choose(data.density); drawMaps(); });
}
document.querySelectorAll("input, select:not(#component)").forEach((control) => control.addEventListener("change", drawMaps));
byId("turn")?.addEventListener("click", () => {
  byId("solid").hidden = !byId("solid").hidden;
  Plotly.Plots.resize(maps[0]).then(() => byId("solid").hidden || drawBodies(data.model, byId("solid")));
});
byId("component").addEventListener("change", drawLine);
byId("draw").addEventListener("click", () => shown.forEach((_, i) => Plotly.relayout(maps[i], { dragmode: "drawline" })));
drawMaps();

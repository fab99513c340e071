// Unpacks plotly, then draws each chart and map from the JSON that follows its frame.
const MOST_LABELS = 45;
const LABEL_HEIGHT = 14;
const LONGEST_LABEL = 28;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
};
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px system-ui, sans-serif";

async function loadPlotly() {
  const bytes = Uint8Array.from(atob(document.getElementById("plotly").text), (c) => c.charCodeAt(0));
  const script = document.createElement("script");
  script.text = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);
}

// The text is already escaped for plotly, so an entity counts as one character.
function shortened(text) {
  const characters = text.replaceAll("<br>", " ").match(/&[#\w]+;|./gsu) ?? [];
  if (characters.length <= LONGEST_LABEL) return characters.join("");
  return characters.slice(0, LONGEST_LABEL - 1).join("") + "…";
}

function overlap(a, b) {
  return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
}

// Labels in order of rank, each on the first side of its marker that covers no other.
function labelsInView(plot, labels) {
  const { xaxis, yaxis } = plot._fullLayout;
  const inside = (box) => box.left >= 0 && box.right <= xaxis._length && box.top >= 0 && box.bottom <= yaxis._length;
  const markers = labels.map((label) => {
    const [x, y, r] = [xaxis.l2p(label.x), yaxis.l2p(label.y), label.size / 2];
    return { label, x, y, r, left: x - r, right: x + r, top: y - r, bottom: y + r };
  }).filter(inside);
  const taken = [{ left: 0, right: 0.22 * xaxis._length + 45, top: 0.97 * yaxis._length - 9, bottom: Infinity }]; // The scale.
  const annotations = [];
  for (const { label, x, y, r } of markers) {
    if (annotations.length === MOST_LABELS) break;
    const text = shortened(label.text);
    const [w, h] = [ruler.measureText(text).width / 2 + 3, LABEL_HEIGHT / 2 + 1];
    const sides = [[r + w + 1, 0], [-r - w - 1, 0], [0, -r - h - 1], [0, r + h + 1]]
      .map(([dx, dy]) => ({ dx, dy, left: x + dx - w, right: x + dx + w, top: y + dy - h, bottom: y + dy + h }))
      .filter((box) => inside(box) && !taken.some((other) => overlap(box, other)));
    const side = sides.find((box) => !markers.some((other) => overlap(box, other)));
    if (!side || !text) continue;
    taken.push(side);
    annotations.push({
      text, x: label.x, y: label.y, xshift: side.dx, yshift: -side.dy, showarrow: false,
      font: { size: 11 }, bgcolor: "rgba(255,255,255,.65)", borderpad: 0,
    });
  }
  return annotations;
}

// A bar of a round length, near a fifth of the map's width.
function scaleBar(plot, kmPerUnit) {
  const [left, right] = plot._fullLayout.xaxis.range;
  const across = (right - left) * kmPerUnit;
  const power = 10 ** Math.floor(Math.log10(across / 5));
  const km = power * [5, 2, 1].find((step) => step * power <= across / 5);
  const paper = { xref: "paper", yref: "paper" };
  const end = 0.02 + km / across;
  return {
    line: { ...paper, type: "line", x0: 0.02, x1: end, y0: 0.03, y1: 0.03, line: { width: 2, color: "#5b6472" } },
    text: { ...paper, x: end, y: 0.03, xanchor: "left", yanchor: "middle", showarrow: false, font: { size: 11 },
            text: km < 1 ? `${Math.round(km * 1000)} m` : `${km} km` },
  };
}

async function draw(plot, data, layout, config) {
  await Plotly.newPlot(plot, data, layout, { ...CONFIG, ...config });
  const fitToPaper = () => {
    const { width, height } = plot._fullLayout;
    for (const svg of plot.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  };
  fitToPaper();
  plot.on("plotly_afterplot", fitToPaper);
}

async function drawMap(plot, map, area) {
  const { data, layout } = structuredClone({ data: map.data, layout: map.layout });
  const { frame } = area ?? map;
  if (frame) {
    layout.xaxis.range = frame.x;
    layout.yaxis.range = frame.y;
  }
  if (area) {
    Object.assign(layout, { showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } });
    for (const { marker } of data) if (marker) marker.showscale = false;
  }
  // The wheel scrolls the page until the map is clicked.
  plot.addEventListener("wheel", (event) => plot.dataset.held || event.stopPropagation(), true);
  plot.addEventListener("pointerdown", () => (plot.dataset.held = "yes"), true);
  plot.addEventListener("pointerleave", (event) => event.buttons || delete plot.dataset.held);
  await draw(plot, data, layout, { scrollZoom: true, doubleClick: "reset" });
  const annotate = () => {
    const bars = map.kmPerUnit ? [scaleBar(plot, map.kmPerUnit)] : [];
    const annotations = [...labelsInView(plot, map.labels), ...bars.map((bar) => bar.text)];
    return Plotly.relayout(plot, { annotations, shapes: bars.map((bar) => bar.line) });
  };
  // Fixed ranges, or each label would widen the view that it was placed in.
  const { xaxis, yaxis } = plot._fullLayout;
  await Plotly.relayout(plot, { "xaxis.range": [...xaxis.range], "yaxis.range": [...yaxis.range] });
  await annotate();
  plot.on("plotly_relayout", (change) => "annotations" in change || annotate());
}

function element(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

await loadPlotly();
for (const source of document.querySelectorAll("script.drawing")) {
  const drawing = JSON.parse(source.text);
  const frame = source.previousElementSibling;
  const plot = frame.firstElementChild;
  if (!drawing.labels) {
    if (drawing.layout.height) plot.style.height = `${drawing.layout.height}px`;
    await draw(plot, drawing.data, drawing.layout, {});
    continue;
  }
  const help = "Drag to pan. Click, then scroll to zoom; more names appear as you do. Double-click to go back.";
  element(frame, "p", { className: "small screen", textContent: help });
  const grid = Object.assign(document.createElement("div"), { className: "areas" });
  frame.after(grid);
  const closeUps = drawing.areas.map((area) => {
    const figure = element(grid, "figure");
    element(figure, "figcaption", { textContent: area.title });
    return element(figure, "div", { className: "map" });
  });
  await drawMap(plot, drawing);
  for (const [i, closeUp] of closeUps.entries()) await drawMap(closeUp, drawing, drawing.areas[i]);
}
document.body.dataset.drawn = "yes";

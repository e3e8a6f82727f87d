// The report's 3-D view, its time slider and its chart. Where they cannot run, the figures remain.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333",
                 "#7b52ab", "#8c6d31", "#999999"];
const INK = "#1f2933", FAINT = "#e1e5ea";
const PLAYING_MS = 12000;
const FONT = { family: "system-ui, sans-serif", size: 11, color: INK };

const byId = (id) => document.getElementById(id);
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const floats = (text) => new Float32Array(bytes(text).buffer);
// Plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const config = (buttons) => ({ responsive: true, displaylogo: false, modeBarButtons: [buttons] });

const slider = byId("time"), hidden = new Set();
const views = JSON.parse(byId("scene").textContent).map(unpacked);
// The fullest view comes first, so that a craft has the colour that it has in the figures.
const everyName = [...new Set(views.map((each) => each.names).sort((a, b) => b.length - a.length).flat())];
let view = views[0];

function unpacked(packed) {
  const times = floats(packed.times), all = floats(packed.positions), count = times.length;
  const paths = packed.names.map((_, craft) =>
    [0, 1, 2].map((axis) => all.subarray((3 * craft + axis) * count, (3 * craft + axis + 1) * count)));
  // The components along plotly's x, y and z. The radial axis points up.
  return { ...packed, times, paths, order: packed.axes[0] === "Radial" ? [1, 2, 0] : [0, 1, 2] };
}

function colour(name) {
  const index = everyName.indexOf(name);
  if (everyName.length <= COLOURS.length) return COLOURS[index];
  return `hsl(${Math.round((300 * index) / everyName.length)}, 70%, 42%)`;
}

const xyz = (pick) => Object.fromEntries([..."xyz"].map((key, k) => [key, pick(view.order[k])]));

function hover(title) {
  const lines = [0, 1, 2].map((axis) =>
    `${view.axes[axis]} %{${"xyz"[view.order.indexOf(axis)]}:,.6~r} ${view.unit}`);
  return [title, `Time %{customdata:.5~r} ${view.timeUnit}`, ...lines].join("<br>") + "<extra></extra>";
}

function curve(name, width) {
  return {
    name: plain(name), visible: !hidden.has(name), mode: view.dotted ? "markers" : "lines",
    line: { color: colour(name), width: width * (view.names.length > COLOURS.length ? 1 : 2) },
    marker: { color: colour(name), size: view.dotted ? 2 : 0 },
  };
}

function craftNow() {
  const row = slider.valueAsNumber;
  const shown = view.names.flatMap((name, craft) => (hidden.has(name) ? [] : [craft]));
  return {
    type: "scatter3d", mode: "markers", hovertemplate: hover("%{text}"),
    ...xyz((axis) => shown.map((craft) => view.paths[craft][axis][row])),
    text: shown.map((craft) => plain(view.names[craft])),
    customdata: shown.map(() => view.times[row]),
    marker: { size: 6, color: shown.map((craft) => colour(view.names[craft])), line: { color: "white", width: 1 } },
  };
}

function origin() {
  const label = { name: plain(view.origin), hovertemplate: "%{fullData.name}<extra></extra>" };
  if (!view.radius) {
    const marker = { symbol: "diamond", size: 4, color: INK };
    return { type: "scatter3d", mode: "markers", x: [0], y: [0], z: [0], marker, ...label };
  }
  const grid = (unit) => Array.from({ length: 17 }, (_, i) => Array.from({ length: 33 }, (_, j) =>
    view.radius * unit((Math.PI * i) / 16, (Math.PI * j) / 16)));
  const off = { highlight: false };
  return {
    type: "surface", showscale: false, colorscale: [[0, "#d5e3ee"], [1, "#d5e3ee"]], ...label,
    x: grid((down, round) => Math.sin(down) * Math.cos(round)),
    y: grid((down, round) => Math.sin(down) * Math.sin(round)),
    z: grid((down) => Math.cos(down)),
    lighting: { ambient: 0.85, diffuse: 0.15, specular: 0, fresnel: 0 }, contours: { x: off, y: off, z: off },
  };
}

// The box holds the origin and the craft shown, and is never so thin that its labels collide.
function box() {
  const spans = view.order.map((axis) => {
    let low = -view.radius, high = view.radius;
    for (const [craft, path] of view.paths.entries()) {
      if (hidden.has(view.names[craft])) continue;
      for (const value of path[axis]) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    return { middle: (low + high) / 2, size: 1.1 * (high - low) };
  });
  const longest = Math.max(...spans.map((span) => span.size)) || 1, toScale = byId("to-scale").checked;
  const sides = spans.map(({ size }) => Math.max(size, longest * (toScale ? 0.4 : 1e-6)));
  const scene = { aspectmode: "manual", aspectratio: {} };
  for (const [k, { middle }] of spans.entries()) {
    const side = sides[k];
    scene.aspectratio["xyz"[k]] = 1.7 * (toScale ? side / Math.hypot(...sides) : 3 ** -0.5);
    scene[`${"xyz"[k]}axis`] = {
      title: { text: `${view.axes[view.order[k]]} (${view.unit})` },
      range: [middle - side / 2, middle + side / 2], nticks: 5, exponentformat: "none",
      gridcolor: FAINT, zerolinecolor: "#b8c0c9", showspikes: false,
    };
  }
  return scene;
}

function drawPaths() {
  const paths = view.names.map((name, craft) => ({
    type: "scatter3d", ...curve(name, 2), ...xyz((axis) => view.paths[craft][axis]),
    customdata: view.times, hovertemplate: hover("%{fullData.name}"),
  }));
  const away = Math.max(0.95, 1.9 - byId("paths").clientWidth / 850); // so that labels fit a phone
  const camera = { eye: { x: 1.1 * away, y: -1.6 * away, z: 0.75 * away }, center: { x: 0, y: 0, z: -0.15 } };
  const layout = {
    font: FONT, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: view.title, scene: { ...box(), camera, dragmode: "turntable" },
  };
  const buttons = ["tableRotation", "pan3d", "zoom3d", "resetCameraDefault3d", "toImage"];
  return Plotly.react("paths", [craftNow(), origin(), ...paths], layout, config(buttons));
}

function cursor() {
  const x = view.times[slider.valueAsNumber];
  return [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1, dash: "dot" } }];
}

function drawHistory() {
  const axis = byId("quantity").selectedIndex - 1;
  const traces = view.names.map((name, craft) => {
    const [a, b, c] = view.paths[craft];
    return {
      type: view.dotted ? "scattergl" : "scatter", // Dots in SVG are an element each.
      ...curve(name, 0.8), x: view.times,
      y: axis < 0 ? a.map((_, row) => Math.hypot(a[row], b[row], c[row])) : view.paths[craft][axis],
      hovertemplate: `%{fullData.name}<br>%{y:,.6~r} ${view.unit} at %{x:.5~r} ${view.timeUnit}<extra></extra>`,
    };
  });
  const titled = (text) => ({ title: { text }, gridcolor: FAINT, zeroline: false, automargin: true, exponentformat: "none" });
  const layout = {
    font: FONT, showlegend: false, margin: { l: 45, r: 5, t: 25, b: 35 }, hovermode: "closest", shapes: cursor(),
    xaxis: titled(`Time (${view.timeUnit})`),
    yaxis: titled(`${axis < 0 ? "Distance" : view.axes[axis]} (${view.unit})`),
  };
  return Plotly.react("history", traces, layout, config(["zoom2d", "pan2d", "resetScale2d"]));
}

function showClock() {
  byId("clock").value = `${Number(view.times[slider.valueAsNumber].toFixed(3))} ${view.timeUnit}`;
}

// A large fleet redraws more slowly than a slider moves, so only its latest place is drawn.
let moving = false;
function moveCraft() {
  showClock();
  if (moving) return;
  moving = true;
  requestAnimationFrame(() => {
    const { x, y, z, customdata } = craftNow();
    Plotly.restyle("paths", { x: [x], y: [y], z: [z], customdata: [customdata] }, 0);
    Plotly.relayout("history", { shapes: cursor() });
    moving = false;
  });
}

function listCraft() {
  byId("craft").replaceChildren(...view.names.map((name) => {
    const label = document.createElement("label"), box = document.createElement("input");
    Object.assign(box, { type: "checkbox", checked: !hidden.has(name), onchange: () => show([name], box.checked) });
    box.style.accentColor = colour(name);
    label.append(box, " ", name);
    return label;
  }));
}

function show(names, shown) {
  for (const name of names) hidden[shown ? "delete" : "add"](name);
  if (names.length > 1 || view.names.length === 1) listCraft();
  drawPaths();
  drawHistory();
}

function openView() {
  const share = slider.max > 0 ? slider.valueAsNumber / slider.max : 0;
  view = views[byId("view").selectedIndex];
  slider.max = view.times.length - 1;
  slider.value = Math.round(share * slider.max);
  const quantities = [`Distance from ${view.origin}`, ...view.axes];
  byId("quantity").replaceChildren(...quantities.map((text) => new Option(text)));
  byId("thinned").textContent = [
    view.names.length < view.total ? `It shows ${view.names.length} of the ${view.total} craft.` : "",
    view.dotted ? "The samples are too far apart to be joined." : "",
  ].join(" ");
  listCraft();
  showClock();
  return Promise.all([drawPaths(), drawHistory()]);
}

let playing = null;
function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  const last = Number(slider.max), first = slider.valueAsNumber % last || 0, began = performance.now();
  byId("play").textContent = "Pause";
  (function advance() {
    slider.value = first + (last * (performance.now() - began)) / PLAYING_MS;
    moveCraft();
    if (slider.valueAsNumber < last) playing = requestAnimationFrame(advance);
    else pause();
  })();
}

async function loadPlotly() {
  const packed = new Blob([bytes(byId("plotly-gzip").textContent)]).stream();
  const script = document.createElement("script");
  script.textContent = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);
}

await loadPlotly();
byId("explore").hidden = false;
byId("view").append(...views.map((each) => new Option(each.title)));
byId("view").disabled = views.length === 1;
byId("view").onchange = openView;
byId("quantity").onchange = drawHistory;
byId("to-scale").onchange = drawPaths;
byId("all").onclick = () => show(view.names, true);
byId("none").onclick = () => show(view.names, false);
byId("play").onclick = () => (playing === null ? play() : pause());
slider.oninput = () => { pause(); moveCraft(); };
await openView();
byId("explore").dataset.ready = "true";

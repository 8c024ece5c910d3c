// Draws the figure that follows each .plot. Without plotly.js it makes a sketch of the same.

function drawPlots(root, now) {
  for (const holder of root.querySelectorAll(".plot")) {
    const figure = JSON.parse(holder.nextElementSibling.textContent);
    if (now && figure.layout.meta) markThePresent(figure.layout, now);
    if (window.Plotly) plot(holder, figure, Boolean(now));
    else sketch(holder, figure);
  }
}

function plot(holder, { data, layout }, isLive) {
  holder.querySelector(".sketch")?.remove();
  // Dragging would trap a finger that only wants to scroll.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  if (isLive) layout.uirevision = "kept";
  if (layout.xaxis?.type === "date") layout.xaxis.nticks = Math.max(3, Math.floor(holder.clientWidth / 85));
  Plotly.react(holder, data, layout, { responsive: true, displayModeBar: false });
}

// `now` is in seconds, by the server's clock.
function markThePresent(layout, now) {
  const at = new Date(1000 * (now + layout.meta.offset_seconds)).toISOString().slice(0, 16).replace("T", " ");
  const [first, last] = layout.xaxis.range;
  const label = { yref: "paper", y: 1, yanchor: "top", showarrow: false, bgcolor: "#fff", font: { color: "#8a2b00" } };
  if (at > last) layout.annotations = [{ ...label, text: "All of this is past", xref: "paper", x: 1, xanchor: "right" }];
  if (at > last || at < first) return;
  layout.shapes.push({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: "#8a2b00", width: 1.5, dash: "dot" } });
  layout.annotations = [{ ...label, text: "now", x: at, xanchor: "left" }];
}

function sketch(holder, { data, layout }) {
  const shown = data.filter((trace) => trace.visible !== "legendonly" && trace.x && trace.y);
  const isTime = layout.xaxis?.type === "date";
  const labels = [...new Set(shown.flatMap((trace) => trace.x))].sort();
  const [first, last] = isTime ? layout.xaxis.range : [labels[0], labels.at(-1)];
  const along = (x) => (isTime ? Date.parse(`${x.replace(" ", "T")}Z`) : labels.indexOf(x));
  const heights = [0, ...shown.flatMap((trace) => trace.y).filter((y) => y != null)];
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const [left, right, top, bottom] = [56, holder.clientWidth - 10, 24, holder.clientHeight - 90];
  const across = (x) => left + ((right - left) * (along(x) - along(first))) / (along(last) - along(first) || 1);
  const up = (y) => bottom - ((bottom - top) * (y - low)) / (high - low || 1);

  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  };
  for (const y of [0, 1, 2, 3, 4].map((quarter) => low + (quarter * (high - low)) / 4)) {
    add("path", { d: `M${left},${up(y)}H${right}`, stroke: "#e9edf1" });
    add("text", { x: left - 6, y: up(y) + 4, "text-anchor": "end" }, +y.toPrecision(3));
  }
  add("text", { x: 0, y: 12 }, layout.yaxis.title.text);
  add("text", { x: left, y: bottom + 16 }, first);
  add("text", { x: right, y: bottom + 16, "text-anchor": "end" }, last);
  add("text", { x: (left + right) / 2, y: bottom + 32, "text-anchor": "middle" }, layout.xaxis.title.text);

  const points = (trace) => trace.x.map((x, index) => trace.y[index] != null && [across(x), up(trace.y[index])]);
  const legend = document.createElement("p");
  shown.forEach((trace, index) => {
    const line = points(trace), colour = trace.line?.color ?? trace.marker?.color;
    if (trace.fill === "tonexty") {
      add("polygon", { points: [...line, ...points(shown[index - 1]).reverse()].filter(Boolean).join(" "), fill: trace.fillcolor });
    }
    const onTo = ([x, y]) => (trace.line?.shape === "hv" ? `H${x}V${y}` : `L${x},${y}`);
    const d = line.map((point, place) => (!point ? "" : line[place - 1] ? onTo(point) : `M${point}`)).join("");
    const dashes = (trace.line?.dash ?? "solid") === "solid" ? "none" : "4 3";
    add("path", { d, fill: "none", stroke: colour, "stroke-width": trace.line?.width ?? 2, "stroke-dasharray": dashes, opacity: trace.opacity ?? 1 });
    if (trace.showlegend === false) return;
    const name = trace.name.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
    legend.appendChild(Object.assign(document.createElement("span"), { textContent: `━ ${name} ` })).style.color = colour;
  });
  svg.setAttribute("height", bottom + 38);
  const whole = Object.assign(document.createElement("div"), { className: "sketch" });
  whole.append(svg, legend);
  holder.replaceChildren(whole);
}

const frames = document.querySelectorAll("#frames button");

function enlarge(chosen) {
  for (const frame of frames) frame.setAttribute("aria-pressed", frame === chosen);
  document.getElementById("enlarged").replaceChildren(chosen.firstChild.cloneNode(true));
}

for (const frame of frames) {
  frame.addEventListener("click", () => enlarge(frame));
  if (frame.getAttribute("aria-pressed") === "true") enlarge(frame);
}

// Under a finger, a drag must scroll the page.
const touch = matchMedia("(pointer: coarse)").matches;
const config = {responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]]};
if (touch) config.displayModeBar = false;

// A button for each name, which hides or shows its lines and their labels.
function legend(id, data) {
  const row = Object.assign(document.createElement("div"), {className: "legend"});
  const listed = data.filter(trace => trace.showlegend !== false);
  listed.sort((one, other) => (one.legendrank ?? 1) - (other.legendrank ?? 1));
  for (const [name, trace] of new Map(listed.map(trace => [trace.name, trace]))) {
    const button = row.appendChild(document.createElement("button")), swatch = document.createElement("i");
    swatch.style.background = trace.fillcolor ?? trace.line.color;
    swatch.style.height = `${trace.fillcolor ? 12 : Math.min(trace.line.width + 1, 12)}px`;
    button.append(swatch, name);
    button.setAttribute("aria-pressed", trace.visible !== false);
    button.addEventListener("click", () => {
      const visible = button.getAttribute("aria-pressed") !== "true";
      button.setAttribute("aria-pressed", visible);
      Plotly.restyle(id, {visible}, [...data.keys()].filter(k => (data[k].legendgroup ?? data[k].name) === name));
    });
  }
  return row;
}

for (const [id, chart] of Object.entries(JSON.parse(document.getElementById("charts").textContent))) {
  const element = document.getElementById(id), folded = element.closest("details");  // in which it has no width yet
  const draw = () => Plotly.newPlot(id, chart.data, {...chart.layout, dragmode: touch ? false : "zoom"}, config);
  element.before(legend(id, chart.data));
  if (folded) folded.addEventListener("toggle", draw, {once: true});
  else draw();
}

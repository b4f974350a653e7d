"use strict";
// Draws each precomputed sweep of the page. Text only ever enters through textContent.

const HEIGHT = 290;
const MARGIN = { top: 8, right: 14, bottom: 42 };
const MOST_MARKED_POINTS = 15;

function add(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const element = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Round values in a range, each with just enough digits to tell it from the next.
function ticks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (decade * factor) <= most);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const digits = Math.floor(Math.log10(size)) - Math.floor(Math.log10(step) + 1e-9);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    const short = value.toExponential(Math.min(Math.max(digits, 0), 15));
    const plain = value === 0 || (size >= 1e-3 && size < 1e7);
    return { value, text: plain ? String(Number(short)) : Number(short).toExponential() };
  });
}

// Draws the axes, and returns the functions that place a position and a stored level.
function drawAxes(svg, data, species) {
  const [low, high] = species.range;
  const upward = ticks(low, high, 6);
  const left = 28 + 7 * Math.max(...upward.map((tick) => tick.text.length));
  const right = Math.max(svg.clientWidth, left + 100) - MARGIN.right;
  const bottom = HEIGHT - MARGIN.bottom;
  let [first, last] = [data.positions[0], data.positions.at(-1)];
  if (first === last) [first, last] = [first - (Math.abs(first) || 1), last + (Math.abs(last) || 1)];
  const x = (position) => left + ((position - first) / (last - first)) * (right - left);
  const y = (level) => bottom - (level / data.levels) * (bottom - MARGIN.top);

  for (const { value, text } of upward) {
    const at = y(((value - low) / (high - low)) * data.levels);
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: at, y2: at });
    add(svg, "text", { x: left - 6, y: at + 4, "text-anchor": "end" }, text);
  }
  for (const { value, text } of ticks(first, last, Math.max((right - left) / 60, 3))) {
    add(svg, "line", { class: "grid", x1: x(value), x2: x(value), y1: MARGIN.top, y2: bottom });
    add(svg, "text", { x: x(value), y: bottom + 16, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: (left + right) / 2, y: HEIGHT - 8, "text-anchor": "middle" }, data.across);
  const turned = `translate(12 ${(MARGIN.top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, data.up);
  return { x, y };
}

// A negative level is a missing value, and breaks the line.
function drawCurve(svg, place, positions, levels, kind, colour) {
  let outline = "";
  levels.forEach((level, index) => {
    if (level < 0) return;
    const [cx, cy] = [place.x(positions[index]).toFixed(1), place.y(level).toFixed(1)];
    outline += `${levels[index - 1] >= 0 ? "L" : "M"}${cx} ${cy}`;
    if (levels.length <= MOST_MARKED_POINTS) {
      add(svg, "circle", { cx, cy, r: 3.5, stroke: colour, fill: kind === "volume" ? "none" : colour });
    }
  });
  add(svg, "path", { class: kind, d: outline, stroke: colour });
}

function drawPanel(panel, data, species, a, tau) {
  add(panel, "h3", {}, species.name);
  const svg = add(panel, "svg", { role: "img", "aria-label": `Both averages of ${species.name}` });
  const place = drawAxes(svg, data, species);
  const table = add(panel, "table");
  const head = add(table, "tr");
  add(head, "th");
  for (const measure of ["e", "epsilon"]) add(head, "th", { class: "number" }, measure);
  data.curves.forEach(({ name, colour }, curve) => {
    drawCurve(svg, place, data.positions, species.volume[a][curve], "volume", colour);
    drawCurve(svg, place, data.positions, species.average[a][tau][curve], "average", colour);
    const row = add(table, "tr");
    const label = add(row, "td");
    add(label, "i").style.color = colour;
    label.append(` ${name}`);
    for (const measure of ["e", "epsilon"]) {
      const value = species[measure][a][tau][curve];
      const text = value && value < 1e-3 ? value.toExponential() : String(value ?? "");
      add(row, "td", { class: `number ${measure}` }, text);
    }
  });
}

function reservation(data, a, tau) {
  const notes = [];
  if (data.coverage[a][tau] < 1) {
    notes.push(
      `Some windows reach beyond the data, with a coverage as low as ${data.coverage[a][tau]}, ` +
        "and average only the part that is covered.",
    );
  }
  if (data.approximate[tau]) notes.push("An edge lies inside a merged record, so this is approximate.");
  return notes.join(" ");
}

for (const root of document.querySelectorAll(".sliders")) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const panels = data.species.map(() => add(root.querySelector(".panels"), "div", { class: "panel" }));
  const draw = () => {
    const [a, tau] = ["a", "tau"].map((name) => {
      const input = root.querySelector(`input[name=${name}]`);
      root.querySelector(`output[name=${name}]`).textContent = data[name][input.value];
      input.setAttribute("aria-valuetext", data[name][input.value]);
      return input.valueAsNumber;
    });
    panels.forEach((panel, index) => {
      // Keeping the height while a panel is empty stops the page from jumping.
      panel.style.minHeight = `${panel.offsetHeight}px`;
      panel.replaceChildren();
      drawPanel(panel, data, data.species[index], a, tau);
    });
    root.querySelector(".reservation").textContent = reservation(data, a, tau);
  };
  root.addEventListener("input", draw);
  window.addEventListener("resize", draw);
  draw();
}

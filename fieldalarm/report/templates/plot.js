// Small tools for charts in SVG. Users' text is only ever set as text.

const INK = "#222222", FAINT = "#8a8a8a", GRID = "#e6e6e6", BLUE = "#0072b2", GREEN = "#009e73", RED = "#c4161c";
const RIVAL_COLOURS = [GREEN, "#cc79a7", "#56b4e9", "#d55e00", "#999933"];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const HOUR = 3600e3;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const rough = (value, digits = 2) => Number(value.toPrecision(digits)).toLocaleString("en", { maximumFractionDigits: 12 });
const percent = (share) => `${rough(100 * share, share > 0.99 && share < 1 ? 4 : 2)}%`;

function amount(value, units = "") {
  const digits = units === "m" ? value.toFixed(2) : Math.abs(value) >= 100 ? value.toFixed(0) : rough(value, 3);
  return `${digits} ${units}`.trim();
}

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const widthOf = (svg) => Math.max(svg.getBoundingClientRect().width, 200); // a hidden frame has no width

/** Empty a chart and give it a height. Returns its width. */
function clear(svg, height) {
  svg.replaceChildren();
  svg.setAttribute("height", height);
  return widthOf(svg);
}

/** A linear map from values to pixels, with its ends and its inverse. */
function scale(low, high, from, to) {
  const slope = (to - from) / (high - low);
  return Object.assign((value) => from + (value - low) * slope, { low, high, from, to, invert: (pixel) => low + (pixel - from) / slope });
}

/** The range of some values, with a little room at each end. */
function extent(values, room = 0.06) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const margin = room * (high - low) || 0.5;
  return [low - margin, high + margin];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks(low, high, most) {
  const step = roundStep((high - low) / most), found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(n * step);
  return found;
}

/** Rows of the verified period as times: in hours since 1970 for a record, and plain numbers for a simulation. */
class Clock {
  constructor(clock) {
    Object.assign(this, clock);
  }

  time = (row) => this.start + row * this.step;
  row = (time) => (time - this.start) / this.step;

  spell(row) {
    if (!this.dated) return `time ${rough(this.time(row), 7)}`;
    const date = new Date(Math.round(this.time(row) * HOUR));
    return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}, ${date.toISOString().slice(11, 16)} UTC`;
  }

  /** Round times between two rows, as [row, label]. */
  ticks(first, last, most) {
    const low = this.time(first), high = this.time(last), least = (high - low) / most, found = [];
    if (!this.dated) return ticks(low, high, most).map((time) => [this.row(time), rough(time, 9)]);
    const hours = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336].find((step) => step >= least);
    if (hours) {
      for (let time = Math.ceil(low / hours) * hours; time <= high; time += hours) {
        const date = new Date(time * HOUR);
        found.push([this.row(time), time % 24 ? date.toISOString().slice(11, 16) : `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`]);
      }
      return found;
    }
    const months = [1, 2, 3, 6].find((step) => 730 * step >= least) ?? 12 * Math.ceil(roundStep(least / 8766));
    for (let month = Math.floor(low / 730.5 / months) * months; Date.UTC(1970, month) <= high * HOUR; month += months) {
      const date = new Date(Date.UTC(1970, month)), label = date.getUTCMonth() ? MONTHS[date.getUTCMonth()] : date.getUTCFullYear();
      if (date >= low * HOUR) found.push([this.row(date / HOUR), label]);
    }
    return found;
  }
}

function xAxis(svg, x, y, marks, title) {
  for (const [value, label] of marks) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: y.from, y2: y.to, stroke: GRID });
    const anchor = x(value) > x.to - 16 ? "end" : "middle";
    add(svg, "text", { x: x(value), y: y.from + 15, "text-anchor": anchor }, label);
  }
  add(svg, "line", { x1: x.from, x2: x.to, y1: y.from, y2: y.from, stroke: FAINT });
  add(svg, "text", { x: (x.from + x.to) / 2, y: y.from + 32, "text-anchor": "middle" }, title);
}

function yAxis(svg, x, y, title, spell = (value) => rough(value, 6)) {
  for (const value of ticks(y.low, y.high, Math.max((y.from - y.to) / 32, 2))) {
    add(svg, "line", { x1: x.from, x2: x.to, y1: y(value), y2: y(value), stroke: GRID });
    add(svg, "text", { x: x.from - 5, y: y(value) + 4, "text-anchor": "end" }, spell(value));
  }
  add(svg, "text", { transform: `translate(11 ${(y.from + y.to) / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
}

/** A line through [x, y] in pixels, which is broken wherever a point is null. */
function line(svg, points, look) {
  const steps = points.map((point, i) => {
    if (!point) return "";
    const at = `${point[0].toFixed(1)},${point[1].toFixed(1)}`;
    return points[i - 1] ? `L${at}` : `M${at}h0`;
  });
  return add(svg, "path", { d: steps.join(""), fill: "none", "stroke-linejoin": "round", "stroke-linecap": "round", ...look });
}

const levelLook = (level) => ({ stroke: level.colour, "stroke-width": 1.5, "stroke-dasharray": "6 4" });

function levelLines(svg, x, y, levels) {
  for (const level of levels) line(svg, [[x.from, y(level.value)], [x.to, y(level.value)]], levelLook(level));
}

/** Fill a key with [label, look] pairs. A look with a path `d` is a mark, and any other is a line. */
function key(list, entries) {
  list.replaceChildren();
  for (const [label, look] of entries) {
    const item = list.appendChild(document.createElement("li"));
    add(add(item, "svg", { viewBox: "-10 -6 20 12" }), "path", { d: "M-10,0H10", ...look });
    item.append(label);
  }
}

const levelKeys = (levels, units) => levels.map((level) => [`${level.name}, ${amount(level.value, units)}`, levelLook(level)]);
const block = (colour, opacity = 1) => ({ d: "M-9,-4h18v8h-18z", fill: colour, opacity });

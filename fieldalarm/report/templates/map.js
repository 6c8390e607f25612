// The gauges on a map, each in the colour of its reading.

const RISING = [[255, 255, 204], [254, 217, 118], [253, 141, 60], [227, 26, 28], [110, 0, 38]];
const SIGNED = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];

function blend(stops, share) {
  const at = clamp(share, 0, 1) * (stops.length - 1), index = Math.min(Math.floor(at), stops.length - 2);
  return `rgb(${stops[index].map((part, i) => Math.round(part + (at - index) * (stops[index + 1][i] - part)))})`;
}

class GaugeMap {
  /** One colour scale serves all the `values`, so that events can be compared. */
  constructor(data, values) {
    const [low, high] = extent(values, 0), reach = Math.max(-low, high);
    Object.assign(this, data.plan, data.mapped, { units: data.units, stops: data.mapped.signed ? SIGNED : RISING });
    [this.low, this.high] = this.signed ? [-reach, reach] : [Math.min(low, 0), high];
  }

  colour = (value) => blend(this.stops, (value - this.low) / (this.high - this.low));

  draw(svg, values, chosen) {
    const width = widthOf(svg), height = Math.min(width, 400) - 20;
    clear(svg, height + 42);
    const [west, east] = extent(this.points.map(([x]) => x), 0.01), [south, north] = extent(this.points.map(([, y]) => y), 0.01);
    const zoom = Math.min((width - 90) / (east - west), (height - 60) / (north - south));
    const left = width / 2 - (zoom * (west + east)) / 2, top = height / 2 + (zoom * (south + north)) / 2;
    const inner = add(svg, "svg", { width, height }); // which clips the land
    add(inner, "rect", { width, height, fill: this.land ? "#eaf3fa" : "#f4f7fa" });
    add(inner, "path", {
      d: this.land, transform: `matrix(${zoom} 0 0 ${-zoom} ${left} ${top})`, fill: "#e9e3d3", "fill-rule": "evenodd",
      stroke: FAINT, "stroke-width": 0.6, "vector-effect": "non-scaling-stroke",
    });
    const radius = this.names.length > 25 ? 5.5 : 8;
    const sites = this.names.map((name, i) => ({ name, value: values[i], x: left + zoom * this.points[i][0], y: top - zoom * this.points[i][1] }));
    sites.sort((a, b) => (b.name === chosen) - (a.name === chosen));
    for (const { name, value, x, y } of sites.toReversed()) {
      const look = value === null ? { r: 3, fill: "none", stroke: FAINT } : { r: radius, fill: this.colour(value), stroke: INK };
      const dot = add(inner, "circle", { cx: x, cy: y, ...look, "stroke-width": name === chosen ? 2.5 : 0.7 });
      add(dot, "title", {}, `${name}: ${value === null ? "no reading" : amount(value, this.units)}`);
    }
    const taken = sites.map(({ x, y }) => [x - radius, y - radius, x + radius, y + radius]);
    if (this.inKilometres) taken.push(this.drawScale(inner, zoom, width, height));
    for (const site of sites.slice(0, this.names.length > 25 ? 1 : 25)) this.name(inner, site, radius + 2, taken, width, site.name === chosen);
    this.drawColours(svg, width, height + 6);
  }

  /** Write a name and its value where they cover nothing. Only the chosen site's is written where there is no such place. */
  name(svg, { name, value, x, y }, gap, taken, width, isChosen) {
    const short = name.length > 18 ? `${name.slice(0, 17)}…` : name;
    const text = add(svg, "text", { class: "name", "font-size": 11, "font-weight": isChosen ? 700 : 400 }, `${short} 0.00`);
    const length = text.getComputedTextLength() + 3; // whatever the value, so that the name does not jump about
    const spots = [[gap, -6], [-gap - length, -6], [-length / 2, -gap - 12], [-length / 2, gap], [gap, -gap - 8], [gap, gap - 4], [-gap - length, -gap - 8], [-gap - length, gap - 4]];
    const boxes = spots.map(([dx, dy]) => [x + dx, y + dy, x + dx + length, y + dy + 12]).filter((box) => box[0] > 0 && box[2] < width);
    const free = boxes.find((a) => !taken.some((b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3])) ?? (isChosen && boxes[0]);
    if (!free) return text.remove();
    taken.push(free);
    text.textContent = `${short} ${value === null ? "–" : amount(value, this.units === "m" ? "m" : "").replace(" m", "")}`;
    text.setAttribute("x", free[2] <= x ? free[2] : free[0]);
    text.setAttribute("text-anchor", free[2] <= x ? "end" : "start");
    text.setAttribute("y", free[1] + 10);
  }

  drawScale(svg, zoom, width, height) {
    const length = roundStep(width / 10 / zoom);
    line(svg, [[10, height - 8], [10 + zoom * length, height - 8]], { stroke: INK, "stroke-width": 1.5 });
    add(svg, "text", { x: 10, y: height - 13, class: "name" }, `${rough(length)} km`);
    return [0, height - 26, 20 + Math.max(zoom * length, 45), height];
  }

  drawColours(svg, width, top) {
    const title = add(svg, "text", { y: top + 10 }, this.label);
    const x = scale(this.low, this.high, Math.min(title.getComputedTextLength(), width / 2) + 18, width - 14);
    for (let pixel = x.from; pixel < x.to; pixel += 4) add(svg, "rect", { x: pixel, y: top, width: 4.5, height: 11, fill: this.colour(x.invert(pixel)) });
    for (const value of ticks(this.low, this.high, 6)) add(svg, "text", { x: x(value), y: top + 25, "text-anchor": "middle" }, rough(value, 6));
  }
}

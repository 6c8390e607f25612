// The verified record, to zoom along, and what another threshold would have done to it.

const WARNED = { d: "M-4,0a4,4 0 1 0 8,0a4,4 0 1 0 -8,0", fill: GREEN, stroke: "#fff", "stroke-width": 0.8 };
const MISSED = { d: "M-4,-4l8,8m0,-8l-8,8", stroke: RED, "stroke-width": 2.2 };
const FALSE = { d: "M0,-4l4.5,8h-9z", fill: "#fff", stroke: "#566170", "stroke-width": 1.2 };
const FEWEST_ROWS = 24, MOST_EVENTS_AT_FIRST = 200, LEFT = 52;

class RecordView {
  constructor(data, clock) {
    Object.assign(this, { data, clock, first: 0, last: clock.rows - 1 });
    const choice = byId("alarm"), slider = byId("threshold");
    choice.append(...data.alarms.map((alarm, index) => new Option(alarm.label, index)));
    choice.hidden = data.alarms.length < 2;
    choice.oninput = () => this.choose(Number(choice.value));
    slider.oninput = () => this.setThreshold(Number(slider.value));
    byId("own-threshold").onclick = () => this.setThreshold(this.alarm.own);
    byId("zoom-in").onclick = () => this.show(this.middle, this.rows / 3);
    byId("zoom-out").onclick = () => this.show(this.middle, this.rows * 3);
    byId("earlier").onclick = () => this.show(this.middle - 0.7 * this.rows, this.rows);
    byId("later").onclick = () => this.show(this.middle + 0.7 * this.rows, this.rows);
    byId("whole").onclick = () => this.show(0, Infinity);
    this.followPointer(byId("timeline"), byId("overview"));
    this.choose(data.main);
    this.show(0, (clock.rows * MOST_EVENTS_AT_FIRST) / Math.max(this.alarm.events.length, 1));
  }

  get rows() { return this.last - this.first; }
  get middle() { return (this.first + this.last) / 2; }

  choose(index) {
    this.alarm = this.data.alarms[index];
    byId("alarm").value = index;
    byId("threshold").max = this.alarm.thresholds.length - 1;
    this.setThreshold(this.alarm.own);
  }

  setThreshold(index) {
    this.threshold = byId("threshold").value = index;
    byId("own-threshold").disabled = index === this.alarm.own;
    this.draw();
  }

  /** Show so many rows around one. */
  show(middle, rows) {
    const end = this.clock.rows - 1, width = Math.min(Math.max(rows, FEWEST_ROWS * this.data.stride), end);
    this.first = clamp(middle - width / 2, 0, end - width);
    this.last = this.first + width;
    this.drawTimeline();
    this.drawOverview();
  }

  zoomOn(row) {
    this.show(row, Math.min(this.rows, this.alarm.around));
  }

  followPointer(timeline, overview) {
    const pixel = (event) => event.clientX - timeline.getBoundingClientRect().left;
    let held = null;
    timeline.onpointerdown = (event) => {
      held = { pixel: pixel(event), middle: this.middle, mark: event.target.dataset.row };
      timeline.setPointerCapture(event.pointerId);
    };
    timeline.onpointermove = (event) => {
      if (held && (held.moved ||= Math.abs(pixel(event) - held.pixel) > 4)) {
        this.show(held.middle + this.x.invert(held.pixel) - this.x.invert(pixel(event)), this.rows);
      } else this.tell(this.x.invert(pixel(event)));
    };
    timeline.onpointerup = (event) => {
      if (held?.mark && !held.moved) this.zoomOn(Number(held.mark));
      else this.tell(this.x.invert(pixel(event)));
      held = null;
    };
    timeline.onpointercancel = () => (held = null);
    timeline.ondblclick = (event) => this.show(this.x.invert(pixel(event)), this.rows / 3);
    timeline.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return; // which a pinch on a touchpad sets too
      event.preventDefault();
      const row = this.x.invert(pixel(event)), factor = Math.exp(clamp(event.deltaY, -50, 50) / 100);
      this.show(row + (this.middle - row) * factor, this.rows * factor);
    }, { passive: false });
    overview.onpointerdown = overview.onpointermove = (event) => {
      const all = this.clock.rows - 1;
      if (event.buttons) this.show(this.whole.invert(pixel(event)), this.rows < all ? this.rows : all / 10);
    };
  }

  spellScore = (score) => (this.alarm.isChance ? percent(score) : rough(score, 3));

  tell(row) {
    const { alarm, data } = this, index = Math.round(clamp(row, this.first, this.last) / data.stride);
    const value = alarm.values[index] ?? null, score = alarm.scores[index] ?? null;
    byId("record-readout").textContent = [
      this.clock.spell(index * data.stride),
      value === null ? "no reading" : amount(value, data.units),
      score === null ? "no forecast" : `${alarm.isChance ? "chance" : "score"} ${this.spellScore(score)}`,
      `alarm ${alarm.reached[index] > this.threshold ? "on" : "off"}`,
    ].join(" · ");
  }

  draw() {
    this.drawTimeline();
    this.drawOverview();
    this.drawCurve();
    const { alarm, data } = this, now = alarm.thresholds[this.threshold], own = this.threshold === alarm.own;
    byId("missed").textContent = this.missed(this.threshold).toLocaleString("en");
    byId("missed-of").textContent = `of ${alarm.events.length.toLocaleString("en")} ${alarm.noun} missed`;
    byId("false").textContent = now.false.length.toLocaleString("en");
    byId("false-of").textContent = `false warnings${data.inHours && alarm.years ? `, or ${rough(now.false.length / alarm.years)} a year` : ""}`;
    byId("threshold-readout").textContent = `${own ? "As designed, it warns" : "It would warn"} from a ` +
      `${alarm.isChance ? "chance" : "score"} of ${this.spellScore(now.score)}, and ${own ? "was" : "be"} on for ${percent(now.on)} of the time.`;
  }

  missed = (threshold) => this.alarm.events.filter(([, until]) => until <= threshold).length;

  /** The points of a series in view. Where there are several to a pixel, only their least and greatest. */
  points(values, x, y) {
    const stride = this.data.stride, run = Math.max(Math.floor((x.high - x.low) / stride / (x.to - x.from)), 1), found = [];
    const end = Math.min(Math.floor(x.high / stride) + 1, values.length);
    for (let start = Math.ceil(x.low / stride / run) * run; start < end; start += run) {
      const some = values.slice(start, Math.min(start + run, end)).filter((value) => value !== null), at = x(start * stride);
      if (!some.length) found.push(null);
      else if (run === 1) found.push([at, y(some[0])]);
      else found.push([at, y(Math.min(...some))], [at, y(Math.max(...some))]);
    }
    return found;
  }

  drawTimeline() {
    const svg = byId("timeline"), width = clear(svg, 360), { alarm, data, clock } = this, now = alarm.thresholds[this.threshold];
    const x = (this.x = scale(this.first, this.last, LEFT, width - 6));
    const from = Math.ceil(this.first / data.stride), to = Math.floor(this.last / data.stride) + 1;
    const y = scale(...extent([...alarm.values.slice(from, to), ...alarm.levels.map((level) => level.value)]), 235, 36);
    const z = scale(0, alarm.isChance ? 1 : Math.max(extent(alarm.scores, 0)[1], now.score), 324, 254);
    const shown = clock.dated ? `${clock.spell(this.first).split(",")[0]} to ${clock.spell(this.last).split(",")[0]} (UTC)` : clock.label;
    xAxis(svg, x, scale(0, 1, z.from, 0), clock.ticks(this.first, this.last, width / 75), shown);
    yAxis(svg, x, y, alarm.axis);
    yAxis(svg, x, z, alarm.isChance ? "chance" : "score", alarm.isChance ? percent : undefined);

    let bands = "";
    for (let start = from, stop; start < to; start = stop + 1) {
      for (stop = start; stop < to && alarm.reached[stop] > this.threshold; ) stop++;
      const left = Math.max(x((start - 0.5) * data.stride), x.from), right = Math.min(x((stop - 0.5) * data.stride), x.to);
      if (stop > start) bands += `M${left},${y.to}V${z.from}h${Math.max(right - left, 0.7)}V${y.to}z`;
    }
    add(svg, "path", { d: bands, fill: alarm.colour, opacity: 0.35, class: "on" });
    const dense = to - from > width;
    line(svg, this.points(alarm.values, x, y), { stroke: dense ? "#66717f" : INK, "stroke-width": dense ? 1 : 1.4, class: "readings" });
    levelLines(svg, x, y, alarm.levels);
    line(svg, this.points(alarm.scores, x, z), { stroke: BLUE, "stroke-width": dense ? 0.8 : 1.4 });
    line(svg, [[x.from, z(now.score)], [x.to, z(now.score)]], { stroke: INK, "stroke-dasharray": "2 3" });

    const marks = [
      ...now.false.map((row) => [row, "false", FALSE, 28]),
      ...alarm.events.map(([row, until]) => (until > this.threshold ? [row, "warned", WARNED, 6] : [row, "missed", MISSED, 17])),
    ];
    for (const [row, kind, look, height] of marks.filter(([row]) => row >= this.first && row <= this.last)) {
      const transform = `translate(${x(row)} ${height})`;
      add(svg, "path", { ...look, transform, class: kind });
      add(svg, "path", { d: "M-7,-6h14v12h-14z", fill: "transparent", transform, class: "mark", "data-row": row });
    }
    key(byId("record-key"), [
      [alarm.series, { stroke: INK, "stroke-width": 1.4 }], ...levelKeys(alarm.levels, data.units),
      ["alarm on", block(alarm.colour, 0.35)], ["warned of", WARNED], ["missed", MISSED], ["false warning", FALSE],
      ["threshold", { stroke: INK, "stroke-dasharray": "2 3" }],
    ]);
    byId("zoom-out").disabled = byId("whole").disabled = this.rows >= clock.rows - 1;
    byId("earlier").disabled = this.first <= 0;
    byId("later").disabled = this.last >= clock.rows - 1.001;
  }

  drawOverview() {
    const svg = byId("overview"), width = clear(svg, 34), x = (this.whole = scale(0, this.clock.rows - 1, LEFT, width - 6));
    add(svg, "rect", { x: x.from, width: x.to - x.from, height: 34, fill: "#f4f7fa" });
    line(svg, this.points(this.alarm.values, x, scale(...extent(this.alarm.values), 33, 1)), { stroke: "#b4bdc8" });
    const span = Math.max(x(this.last) - x(this.first), 3);
    add(svg, "rect", { x: x(this.first), y: 1, width: span, height: 32, fill: BLUE, "fill-opacity": 0.1, stroke: BLUE });
  }

  drawCurve() {
    const svg = byId("curve"), { alarm } = this, width = clear(svg, alarm.events.length ? 250 : 0), total = alarm.events.length;
    if (!total) return key(byId("curve-key"), []);
    const own = alarm.thresholds.map((each, index) => [each.false.length, this.missed(index)]);
    const curves = Object.entries(alarm.rivals).map(([name, [rates, shares]], index) => [
      name, rates.map((rate, i) => [rate * alarm.years, (1 - shares[i]) * total]),
      { stroke: RIVAL_COLOURS[index % RIVAL_COLOURS.length], "stroke-width": 1.5, "stroke-dasharray": ["6 4", "2 4", "9 3 2 3"][index % 3] },
    ]);
    curves.unshift(["this alarm", own, { stroke: BLUE, "stroke-width": 2.2 }]);
    const most = Math.max(...own.map(([count]) => count), 4), reach = Math.max(4 * own[alarm.own][0], own[this.threshold][0], 20);
    const x = scale(0, 1.04 * Math.min(most, reach), LEFT, width - 6), y = scale(0, total, 212, 10);
    const whole = (value) => (Number.isInteger(value) ? rough(value, 9) : "");
    xAxis(svg, x, y, ticks(0, x.high, width / 60).map((value) => [value, whole(value)]), "false warnings");
    yAxis(svg, x, y, `${alarm.noun} missed`, whole);
    const inner = add(svg, "svg", { x: 0, y: 0, width: x.to, height: y.from + 4 }); // which clips the curves
    for (const [, points, look] of curves.toReversed()) line(inner, points.map(([a, b]) => [x(a), y(b)]), look);
    const dot = (index, look) => add(svg, "path", { ...look, transform: `translate(${x(own[index][0])} ${y(own[index][1])}) scale(1.4)` });
    const designed = { ...WARNED, fill: "#fff", stroke: INK }, chosen = { ...WARNED, fill: "#e69f00", stroke: INK };
    dot(alarm.own, designed);
    dot(this.threshold, chosen);
    key(byId("curve-key"), [...curves.map(([name, , look]) => [name, look]), ["chosen", chosen], ["designed", designed]]);
  }
}

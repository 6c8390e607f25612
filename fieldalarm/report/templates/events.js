// The largest events one by one: the forecast, the warnings, and the gauges through time.

const MILLISECONDS_TO_PLAY = 8000;

class EventView {
  constructor(data, clock, record) {
    Object.assign(this, { data, clock, tableRows: [...document.querySelectorAll("#events tbody tr")] });
    if (data.plan) this.map = new GaugeMap(data, data.events.flatMap((event) => event.map.flat()));
    else byId("event-map").remove();
    byId("previous-event").onclick = () => this.choose(this.index - 1);
    byId("next-event").onclick = () => this.choose(this.index + 1);
    byId("event-time").oninput = ({ target }) => {
      this.stop();
      this.setFrame(Number(target.value));
    };
    byId("play").onclick = () => (this.timer ? this.stop() : this.play());
    byId("event-in-record").onclick = () => {
      record.choose(this.event.alarm);
      record.show(this.event.peak, record.alarm.around);
      byId("record").scrollIntoView();
    };
    this.tableRows.forEach((row, index) => {
      row.className = "choice";
      row.onclick = () => {
        this.choose(index);
        byId("events").scrollIntoView();
      };
    });
    this.choose(0);
  }

  choose(index) {
    const event = this.data.events[index], count = this.data.events.length;
    Object.assign(this, { index, event });
    this.stop();
    byId("event-number").textContent = `${index + 1} of ${count}`;
    byId("previous-event").disabled = index === 0;
    byId("next-event").disabled = index === count - 1;
    byId("story").textContent = event.story;
    this.tableRows.forEach((row, i) => (i === index ? row.setAttribute("aria-current", "true") : row.removeAttribute("aria-current")));
    byId("event-time").max = event.rows.length - 1;
    this.setFrame(event.rows.findLastIndex((row) => row <= event.peak));
  }

  setFrame(frame) {
    this.frame = byId("event-time").value = frame;
    this.draw();
  }

  play() {
    const count = this.event.rows.length;
    this.setFrame(0);
    this.timer = setInterval(() => (this.frame + 1 < count ? this.setFrame(this.frame + 1) : this.stop()), MILLISECONDS_TO_PLAY / count);
    byId("play").textContent = "Stop";
  }

  stop() {
    clearInterval(this.timer);
    this.timer = null;
    byId("play").textContent = "Play";
  }

  draw() {
    const { event, frame, data } = this, reading = event.readings[frame];
    this.drawChart(byId("event-chart"));
    this.map?.draw(byId("event-map"), event.map[frame], event.site);
    byId("event-readout").textContent = [
      this.clock.spell(event.rows[frame]),
      `${event.site} ${reading === null ? "has no reading" : amount(reading, data.units)}`,
      ...event.tiers.map((tier) => `${tier.name}: ${tier.states[frame]}`),
    ].join(" · ");
  }

  drawChart(svg) {
    const { event, data, clock } = this, { rows, fan, tiers } = event;
    const width = widthOf(svg), height = width < 420 ? 260 : 370, strips = 9 * tiers.length + 4;
    clear(svg, height);
    const every = [event.readings, ...Object.values(event.lines), ...fan.quantiles, event.levels.map((level) => level.value)];
    const x = scale(rows[0], Math.max(rows.at(-1), fan.rows.at(-1)), LEFT, width - 6), y = scale(...extent(every.flat()), height - 36 - strips, 18);
    xAxis(svg, x, scale(0, 1, height - 36, 18), clock.ticks(x.low, x.high, width / 70), clock.label);
    yAxis(svg, x, y, data.axis);
    const points = (at, values) => values.map((value, i) => (value === null ? null : [x(at[i]), y(value)]));
    const edge = (index) => points([event.issued, ...fan.rows], [fan.opening, ...fan.quantiles[index]]).filter(Boolean);
    for (const outer of [0, 1]) line(svg, [...edge(outer), ...edge(4 - outer).reverse()], { fill: BLUE, opacity: 0.2 });
    levelLines(svg, x, y, event.levels);
    const lines = [
      [event.site, points(rows, event.readings), { stroke: INK, "stroke-width": 1.6 }],
      ["forecast, 50% and 90%", edge(2), { stroke: BLUE, "stroke-width": 2 }],
      ...Object.entries(event.lines).map(([name, values]) => [
        name, points(rows, values), name.startsWith("mean") ? { stroke: GREEN, "stroke-width": 2 } : { stroke: FAINT, "stroke-dasharray": "1 4", "stroke-width": 1.5 },
      ]),
    ];
    for (const [, path, look] of lines.toReversed()) line(svg, path, look);
    const half = (x(rows[1]) - x(rows[0])) / 2;
    tiers.forEach((tier, grade) => {
      const d = rows.map((row, i) => (tier.on[i] ? `M${Math.max(x(row) - half, x.from)},${height - 45 - 9 * grade}H${Math.min(x(row) + half, x.to)}v7H${Math.max(x(row) - half, x.from)}z` : ""));
      add(svg, "path", { d: d.join(""), fill: tier.colour });
    });
    line(svg, [[x(event.issued), 14], [x(event.issued), height - 36]], { stroke: FAINT });
    add(svg, "text", { x: x(event.issued), y: 11, "text-anchor": "middle" }, "forecast issued");
    const now = x(rows[this.frame]), reading = event.readings[this.frame];
    line(svg, [[now, 18], [now, height - 36]], { stroke: INK, opacity: 0.25, "stroke-width": 4, class: "cursor" });
    if (reading !== null) add(svg, "circle", { cx: now, cy: y(reading), r: 4, fill: INK });
    key(byId("event-key"), [
      ...lines.map(([name, , look]) => [name, look]), ...levelKeys(event.levels, data.units),
      ...tiers.filter((tier) => tier.on.includes(true)).map((tier) => [`${tier.name} on`, block(tier.colour)]),
    ]);
  }
}

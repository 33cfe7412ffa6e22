// Charts over time, one above the other, with one legend.
//
// A look is {name, color, dashes, charts}. A line is {name, t, y}, with the name of its look, and perhaps `high` (it is
// a band), `points`, `thin`, `pin` (the number of its scenario) or `label`.

const DASHES = { "-": [], "--": [7, 4], ":": [2, 3], "-.": [7, 3, 2, 3] };
const PIN_DASHES = [
  [7, 5],
  [2, 4],
  [12, 4, 2, 4],
];
const MOST_DECADES = 12;
const MOST_READ = 12; // curves in the readout
const AXIS = {
  stroke: "#444",
  font: "12px system-ui, sans-serif",
  grid: { stroke: "#ececec", width: 1 },
  ticks: { size: 4 },
};

const isObserved = (chart) => chart.endsWith(", observed");

function swatch(color, dash) {
  const canvas = element("canvas", { class: "swatch", width: 52, height: 20 });
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  Object.assign(pen, { strokeStyle: color, lineWidth: 2.5 });
  pen.setLineDash(dash);
  pen.moveTo(0, 5);
  pen.lineTo(26, 5);
  pen.stroke();
  return canvas;
}

function styled(line, look) {
  const own = { color: look.color, alpha: 1, width: 2.2, dash: DASHES[look.dashes], label: line.label ?? look.name };
  if (line.high) return { ...line, ...own, alpha: 0.16, label: "" };
  if (line.thin) return { ...line, ...own, alpha: 0.35, width: 0.8, dash: [], label: "" };
  if (line.pin == null) return { ...line, ...own };
  return { ...line, ...own, alpha: 0.7, width: 1.6, dash: PIN_DASHES[line.pin] };
}

function limitsOf(lines, log) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of lines.flatMap((line) => [line.y, line.high ?? []])) {
    for (const y of values) {
      if (!Number.isFinite(y) || (log && y <= 0)) continue;
      if (y < low) low = y;
      if (y > high) high = y;
    }
  }
  if (low > high) return log ? [0.1, 1] : [0, 1];
  if (log) {
    const top = Math.max(Math.floor(Math.log10(high)) + 1, -290);
    return [10 ** Math.min(Math.max(Math.floor(Math.log10(low)), top - MOST_DECADES), top - 1), 10 ** top];
  }
  // Round ends, so that the axis holds still while a slider moves a little.
  [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  if (high - low < 1e-290) return [0, 1];
  const step = 10 ** Math.floor(Math.log10((high - low) / 2));
  return [Math.floor(low / step) * step, Math.ceil((1.02 * high) / step) * step];
}

// uPlot's own paths take no typed gaps, points or bands where each series has its own times.
function pathsOf(plot, index) {
  const line = plot.lines[index - 1];
  const [path, radius] = [new Path2D(), 3 * uPlot.pxRatio];
  const floor = plot.scales.y.distr === 3 ? plot.scales.y.min / 10 : -Infinity;
  const place = (k, y) => [plot.valToPos(line.t[k], "x", true), plot.valToPos(Math.max(y[k], floor), "y", true)];
  let [joined, lastX, lastY] = [false, 0, 0];
  for (let k = 0; k < line.t.length; k++) {
    const [x, y] = place(k, line.y);
    const isInner = joined && !line.points && Number.isFinite(line.y[k + 1]);
    if (isInner && Math.abs(x - lastX) < 2 && Math.abs(y - lastY) < 0.75) continue; // too near to show
    [lastX, lastY] = [x, y];
    const known = Number.isFinite(line.y[k]);
    if (known && line.points) {
      path.moveTo(x + radius, y);
      path.arc(x, y, radius, 0, 2 * Math.PI);
    } else if (known) path[joined ? "lineTo" : "moveTo"](x, y);
    joined = known;
  }
  if (line.high) for (let k = line.t.length - 1; k >= 0; k--) path.lineTo(...place(k, line.high));
  return { stroke: line.high ? null : path, fill: line.high || line.points ? path : null, flags: 0 };
}

// `pathsOf` reads the lines themselves, but uPlot wants data for each series, and at least one series.
const UNIT = [
  [0, 1],
  [1, 1],
];
const standIn = (lines) => [null, UNIT, ...lines.slice(1).map(() => UNIT)];

class Charts {
  constructor(onChange) {
    Object.assign(this, { looks: [], lines: [], clock: {}, until: 1, log: false, hidden: [], plots: [], onChange });
    this.place = byId("charts");
    byId("log").onchange = (event) => this.change({ log: event.target.checked });
    this.width = this.place.clientWidth;
    const resize = () => this.draw({ width: this.place.clientWidth });
    new ResizeObserver(() => requestAnimationFrame(resize)).observe(this.place);
  }

  change(view) {
    this.draw(view);
    this.onChange?.();
  }

  // What is on show: for each chart its label, its limits and its lines with their styles.
  shown() {
    const looks = this.looks.filter((look) => !this.hidden.includes(look.name));
    const named = looks.flatMap((look) => look.charts);
    const keys = [...new Set([...named.filter(isObserved), "all", ...named])];
    return keys.map((key) => {
      const own = new Map(looks.filter((look) => look.charts.includes(key)).map((look) => [look.name, look]));
      const lines = this.lines.filter((line) => own.has(line.name)).map((line) => styled(line, own.get(line.name)));
      const label = { all: keys[0] === "all" ? "" : "all compartments", infected: "the infected alone" }[key] ?? key;
      return { label, lines, limits: limitsOf(lines, this.log), until: this.until };
    });
  }

  draw(changes = {}) {
    Object.assign(this, changes);
    byId("log").checked = this.log;
    this.drawLegend();
    const charts = this.shown();
    const styles = charts.map(({ label, lines }) => [label, lines.map((x) => [x.color, x.alpha, x.dash, x.points])]);
    const layout = JSON.stringify([styles, this.log, this.clock, this.width]);
    if (layout !== this.layout) {
      this.layout = layout;
      for (const plot of this.plots) plot.destroy();
      this.place.replaceChildren();
      this.plots = charts.map((chart, k) => this.plotOf(chart, k === 0, k === charts.length - 1));
    }
    charts.forEach(({ lines, limits }, k) => {
      Object.assign(this.plots[k], { lines, limits });
      this.plots[k].setData(standIn(lines));
    });
  }

  drawLegend() {
    const legend = byId("legend");
    if (JSON.stringify(this.looks) !== this.legendOf) {
      this.legendOf = JSON.stringify(this.looks);
      const entry = ({ name, color, dashes }) => {
        const others = () => this.hidden.filter((key) => key !== name);
        const onclick = () => this.change({ hidden: this.hidden.includes(name) ? others() : [...this.hidden, name] });
        return element("button", { type: "button", onclick }, swatch(color, DASHES[dashes]), name);
      };
      legend.replaceChildren(...this.looks.map(entry));
    }
    this.looks.forEach(({ name }, k) => legend.children[k].setAttribute("aria-pressed", !this.hidden.includes(name)));
  }

  plotOf({ label, lines, limits }, isFirst, isLast) {
    const [width, clock] = [this.width, this.clock];
    const readout = element("div", { class: "readout", hidden: "" });
    const description = `${label || "Each compartment"} over time. The table below and the CSV file have its numbers.`;
    const frame = element(
      "div",
      { class: "chart", role: "img", "aria-label": description },
      element("span", {}, label),
    );
    this.place.append(frame);
    const series = lines.map(({ color, alpha, width, dash, points }) => ({
      stroke: color,
      fill: points ? "#fff" : color,
      alpha,
      width: points ? 1.3 : width,
      paths: pathsOf,
      dash: points ? [] : dash.map((x) => x * uPlot.pxRatio),
      pxAlign: false,
      facets: [{ scale: "x" }, { scale: "y" }],
    }));
    const times = (_, ticks) => ticks.map((t) => (clock.start ? dateOf(t, clock) : written(t)));
    const timeLabel = isLast && !clock.start && clock.unit ? `time (${clock.unit})` : null;
    const decades = (plot, _, low, high) => {
      const [first, last] = [low, high].map((end) => Math.round(Math.log10(end)));
      const step = Math.ceil(((last - first) * 26) / Math.max(plot.height - 60, 40));
      return Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, k) => 10 ** (last - k * step));
    };
    const evenly = (plot, _, low, high) => {
      const least = ((high - low) * 30) / Math.max(plot.height - 50, 60);
      const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(least))).find((x) => x >= least);
      const first = Math.ceil(low / step - 1e-9);
      return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
    };
    const options = {
      mode: 2,
      width,
      legend: { show: false },
      padding: [label ? 20 : 8, clock.start ? 34 : 16, 0, 0],
      height: (isFirst ? Math.min(0.4 * width + 30, 330) : isObserved(label) ? 180 : 135) + (timeLabel ? 18 : 0),
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, dataIdx: () => null },
      scales: {
        x: { time: false, range: () => [0, this.until] },
        y: { distr: this.log ? 3 : 1, range: (plot) => plot.limits ?? limits },
      },
      axes: [
        {
          ...AXIS,
          size: 26,
          space: clock.start ? 100 : 55,
          values: times,
          label: timeLabel,
          labelSize: 18,
          labelFont: AXIS.font,
        },
        {
          ...AXIS,
          size: 60,
          splits: this.log ? decades : evenly,
          filter: (_, ticks) => ticks,
          values: (_, ticks) => ticks.map((y) => (Math.abs(y) >= 1e6 ? written(y / 1e6) + "M" : written(y))),
        },
      ],
      series: [{}, ...(series.length ? series : [{ show: false, facets: [{ scale: "x" }, { scale: "y" }] }])],
      hooks: { setCursor: [(plot) => this.read(plot, readout)] },
    };
    const plot = new uPlot(options, standIn(lines), frame);
    frame.append(readout);
    return Object.assign(plot, { lines, limits });
  }

  // The current run's values, at its row nearest to the pointer.
  read(plot, readout) {
    const lines = (plot.lines ?? []).filter((line) => line.label && line.pin == null && !line.points && line.t.length);
    const left = plot.cursor.left;
    readout.hidden = !(left >= 0 && lines.length);
    if (readout.hidden) return;
    const [time, t] = [plot.posToVal(left, "x"), lines[0].t];
    const row = t.reduce((best, x, k) => (Math.abs(x - time) < Math.abs(t[best] - time) ? k : best), 0);
    const when = `t = ${written(t[row])}${this.clock.start ? ` (${dateOf(t[row], this.clock)})` : ""}`;
    const values = lines.slice(0, MOST_READ).map((line) => `${line.label}  ${written(line.y[row], 5)}`);
    readout.textContent = [when, ...values, ...(lines.length > MOST_READ ? ["…"] : [])].join("\n");
    Object.assign(readout.style, left < plot.width / 2 ? { left: "", right: "8px" } : { left: "66px", right: "" });
  }
}

function pointsOf(data) {
  const t = unpacked(data.t);
  return data.series.map(({ name, over, y }) => ({
    name: over,
    label: `${name}, data`,
    t,
    y: unpacked(y),
    points: true,
  }));
}

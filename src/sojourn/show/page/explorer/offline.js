// The page with no server: the sliders choose among the runs that it holds, the last varying fastest.

const times = unpacked(content.t);
const runs = unpacked(content.runs, Float32Array);
const expected = unpacked(content.expected ?? "", Float32Array);
const dataTimes = unpacked(content.data?.t ?? "");
const observed = content.data?.looks ?? [];
const points = content.data ? pointsOf(content.data) : [];
const charts = new Charts();
let chosen = Object.fromEntries(content.sliders.map((x) => [x.name, x.values[positionOf(x.value, x)]]));
let pins = [];

function linesOf(table, run, looks, t) {
  const start = (k) => (run * looks.length + k) * t.length;
  return looks.map(({ name }, k) => ({ name, t, y: table.subarray(start(k), start(k + 1)) }));
}

function scenario() {
  const run = content.sliders.reduce((index, x) => index * x.values.length + x.values.indexOf(chosen[x.name]), 0);
  const of = Object.fromEntries(Object.entries(content.of).map(([key, texts]) => [key, texts[run]]));
  const lines = [...linesOf(runs, run, content.looks, times), ...linesOf(expected, run, observed, dataTimes)];
  return { run, of, lines, values: chosen, label: labelOf(chosen), clock: content.clock };
}

function show() {
  const now = scenario();
  const lines = [...pinnedLines(pins, content.clock), ...now.lines, ...points];
  charts.draw({ looks: [...content.looks, ...observed], lines, clock: content.clock, until: times.at(-1) });
  for (const slider of sliders) slider.show();
  const failure = content.failed[now.run];
  byId("run-output").replaceChildren(...(failure ? [element("p", { class: "error" }, failure)] : []));
  const restore = (pin) => ((chosen = pin.values), show());
  const remove = (pin) => ((pins = pins.filter((other) => other !== pin)), show());
  showPins(now, pins, { restore, remove });
  showCommand("run", content.command.map((x, k) => (k % 2 ? chosen[content.sliders[x].name] : x)).join(""));
}

const sliders = slidersOf(content.sliders, {
  clock: content.clock,
  valueOf: (spec) => chosen[spec.name],
  isMoved: () => true,
  move: (name, value) => ((chosen = { ...chosen, [name]: value }), show()),
});

byId("pin").onclick = () => ((pins = withPin(pins, scenario())), show());

// The page holds single precision, so the file has six digits.
document.querySelector("[data-suffix]").onclick = () => {
  const columns = [
    ["t", times],
    ...scenario()
      .lines.filter((line) => line.t === times)
      .map(({ name, y }) => [name, y]),
  ];
  const cell = (value) => (Number.isNaN(value) ? "" : written(value));
  const rows = Array.from(times, (_, k) => columns.map(([key, x]) => (key === "t" ? x[k] : cell(x[k]))).join(","));
  const headings = columns.map(([key]) => `"${key.replaceAll('"', '""')}"`).join(",");
  save(`${content.stem}-run.csv`, [headings, ...rows, ""].join("\n"));
};

show();

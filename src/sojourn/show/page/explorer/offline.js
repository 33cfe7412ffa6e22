// The page with no server: the sliders choose among the runs that it holds, the last varying fastest.

const times = unpacked(content.t);
const runs = unpacked(content.runs, Float32Array);
const expected = unpacked(content.expected ?? "", Float32Array);
const dataTimes = unpacked(content.data?.t ?? "");
const points = content.data ? pointsOf(content.data) : [];
const charts = new Charts();
let chosen = Object.fromEntries(content.sliders.map((x) => [x.name, x.values[positionOf(x.value, x)]]));
let pins = [];

function curvesOf(table, run, looks, rows) {
  const start = (k) => (run * looks.length + k) * rows;
  return Object.fromEntries(looks.map((look, k) => [look.name, table.subarray(start(k), start(k + 1))]));
}

function scenario() {
  const run = content.sliders.reduce((index, x) => index * x.values.length + x.values.indexOf(chosen[x.name]), 0);
  const of = Object.fromEntries(Object.entries(content.of).map(([key, texts]) => [key, texts[run]]));
  return { run, of, values: chosen, label: labelOf(chosen), t: times, curves: curvesOf(runs, run, content.looks, times.length) };
}

function show() {
  const now = scenario();
  const observed = content.data?.looks ?? [];
  const lines = (curves, t) => Object.entries(curves).map(([name, y]) => ({ name, t, y }));
  const means = lines(curvesOf(expected, now.run, observed, dataTimes.length), dataTimes);
  const all = [...pinnedLines(pins), ...lines(now.curves, times), ...means, ...points];
  charts.draw({ looks: [...content.looks, ...observed], lines: all, clock: content.clock, until: times.at(-1) });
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
  const columns = Object.entries({ t: times, ...scenario().curves });
  const cell = (value) => (Number.isNaN(value) ? "" : written(value));
  const rows = Array.from(times, (_, k) => columns.map(([key, x]) => (key === "t" ? x[k] : cell(x[k]))).join(","));
  const headings = columns.map(([key]) => `"${key.replaceAll('"', '""')}"`).join(",");
  save(`${content.stem}-run.csv`, [headings, ...rows, ""].join("\n"));
};

show();

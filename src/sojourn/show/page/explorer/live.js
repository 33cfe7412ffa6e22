// The live page: its state, what each part asks of the server, and what the controls change.

const SOME_TIME = 100;

const state = {
  text: content.text, // in the editor
  good: content.text, // the last text that could be read, which is what runs
  values: {}, // of the sliders that were moved
  bases: {}, // what the text gave them then
  until: content.until == null ? "" : String(content.until),
  random: false, runs: "50", seed: "1", leap: "",
  data: content.data, reading: {},
  across: content.across, compartment: null, pins: [], hidden: [], log: false,
  ...store.read("state"),
};
let upload = store.read("upload");
let typed = state.text; // as of the last pause
let model = null; // the reply for `state.good`
let followers = {}; // the values of parameters that follow the moved ones
let sliders = [];
let files = []; // downloads that are wanted
let notice = null; // the markup of a download that failed
let kept = true;
const drawn = { run: [], random: [], expected: [], data: [] };

if (state.data?.id && state.data.id !== upload?.id) state.data = null;

const charts = new Charts(() => change({ hidden: charts.hidden, log: charts.log }));
const editor = new Editor(state.text, (text) => keep({ text }), (text) => ((typed = text), connection.touch()));

const valueOf = (spec) => [state.values, followers].find((x) => Object.hasOwn(x, spec.name))?.[spec.name] ?? spec.value;
const scene = () => model && { text: state.good, values: state.values };
const timed = (more) => (model && state.until ? { ...scene(), until: state.until, ...more } : null);
const answer = (name) => (connection.isCurrent(name) && !parts[name].reply.error ? parts[name].reply : null);
const observed = () => (state.data && parts.data.reply?.series ? parts.data.reply : null);
const source = () => ({ chosen: state.data.id && state.data.name, upload: state.data.id, reading: state.reading });
// The first use compiles the solver, which one process should do alone.
const later = (asked) => (parts.run.reply ? asked : null);

function acrossSpec() {
  const specs = model?.sliders ?? [];
  return specs.find((x) => x.name === state.across) ?? specs.find((x) => x.ranged) ?? specs[0];
}

// The diagram does not depend on the value that it varies, so that slider moves the marker alone.
function diagram(cycles) {
  const spec = acrossSpec();
  if (!spec) return null;
  const { [spec.name]: _, ...values } = state.values;
  const range = [Math.min(spec.low, valueOf(spec)), Math.max(spec.high, valueOf(spec))];
  return later({ part: "diagram", text: state.good, values, across: spec.name, range, cycles, width: widthOf("diagram") });
}

function adopt(reply, text) {
  const specs = new Map(reply.sliders.map((spec) => [spec.name, spec]));
  // A value that was typed into the text wins over its slider.
  const values = Object.entries(state.values).filter(([key]) => specs.get(key)?.value === state.bases[key]);
  if (text !== state.good) followers = {};
  keep({ good: text, values: Object.fromEntries(values) });
  if (JSON.stringify([reply.sliders, reply.clock]) !== JSON.stringify([model?.sliders, model?.clock])) {
    const isMoved = (spec) => Object.hasOwn(state.values, spec.name);
    sliders = slidersOf(reply.sliders, { clock: reply.clock, valueOf, isMoved, move });
  }
  model = reply;
  document.querySelector("h1").textContent = document.title = reply.title || content.stem;
}

function move(name, value) {
  const { [name]: _, ...values } = state.values;
  if (value == null) delete followers[name];
  const bases = { ...state.bases, [name]: model.sliders.find((spec) => spec.name === name).value };
  change({ values: value == null ? values : { ...state.values, [name]: value }, bases });
}

function showLines(name, reply, linesOf) {
  showOutput(name, reply);
  drawn[name] = reply.error ? [] : linesOf(reply);
}

const panel = (name, lane, ask, waits) => ({ lane, waits, ask, show: (reply) => showOutput(name, reply) });
const parts = {
  model: {
    lane: "run",
    ask: () => ({ text: typed }),
    show(reply, { text }) {
      editor.show(reply);
      if (!reply.error) adopt(reply, text);
    },
  },
  lastGood: { // after a reload with a broken text
    lane: "run",
    ask: () => (!model && parts.model.reply?.error ? { part: "model", text: state.good } : null),
    show: (reply, { text }) => reply.error || adopt(reply, text),
  },
  data: {
    lane: "run",
    ask: () => (model && state.data ? { text: state.good, ...source() } : null),
    bulk: () => (state.data.id ? { content: upload.content } : {}),
    show(reply) {
      showLines("data", reply, pointsOf);
      if (reply.error) byId("how").open = true;
    },
  },
  horizon: {
    lane: "run",
    ask() {
      if (!model || state.until || (state.data && parts.data.answered !== parts.data.key)) return null;
      return { ...scene(), last: observed() && unpacked(observed().t).at(-1), again: state.asks };
    },
    show(reply) {
      if (state.until) return;
      showOutput("horizon", reply.error ? { html: "" } : reply); // the run will have that error too
      keep({ until: String(reply.until ?? SOME_TIME), asks: (state.asks ?? 0) + 1 });
    },
  },
  run: {
    lane: "run",
    ask: () => timed(),
    show(reply, { text }) {
      showLines("run", reply, runLines);
      const values = Object.entries(reply.values ?? {}).filter(([key]) => !Object.hasOwn(state.values, key));
      if (text === state.good) followers = Object.fromEntries(values.map(([key, x]) => [key, unpacked(x)[0]]));
      if (!reply.error) charts.until = drawn.run[0].t.at(-1);
    },
  },
  expected: {
    lane: "expected",
    ask() {
      const data = observed();
      if (!data?.looks.length) return null;
      return later(timed({ t: data.t, starts: data.starts, names: data.looks.map((x) => x.name), ...source() }));
    },
    show: (reply) => showLines("expected", reply, runLines),
  },
  random: {
    lane: "random",
    ask: () => (state.random ? later(timed({ runs: state.runs, seed: state.seed, leap: state.leap })) : null),
    show: (reply) => showLines("random", reply, randomLines),
  },
  r0: {
    ...panel("r0", "numbers", () => later(scene())),
    show(reply, asked) {
      showOutput("r0", reply);
      const isSame = (pin) => JSON.stringify([pin.text, pin.values]) === JSON.stringify([asked.text, asked.values]);
      if (reply.value) for (const pin of state.pins.filter(isSame)) pin.of.R0 = reply.value;
    },
  },
  equilibria: panel("equilibria", "numbers", () => later(scene())),
  stays: {
    ...panel("stays", "figures", () => later(timed({ compartment: state.compartment, width: widthOf("stays") })), true),
    show(reply) {
      showOutput("stays", reply);
      if (reply.choices) fillSelect("compartment", reply.choices, reply.compartment);
    },
  },
  portrait: panel("portrait", "figures", () => later(model && { ...scene(), width: widthOf("portrait") }), true),
  // The equilibria come at once, and the cycles may take a minute.
  diagram: {
    lane: "diagram", waits: true,
    ask: () => diagram(false),
    show(reply, asked) {
      showDiagram(reply, asked);
      parts.cycles.answered = null;
    },
  },
  cycles: {
    lane: "diagram", waits: true,
    ask: () => (parts.diagram.answered === parts.diagram.key ? diagram(true) : null),
    show: (reply, asked) => (reply.error && !parts.diagram.reply.error) || showDiagram(reply, asked),
  },
  file: {
    lane: "files",
    ask: () => files[0]?.asked ?? null,
    bulk: () => files[0].bulk,
    show(reply, { of, text, values }) {
      if (of === "model" && !reply.error) keep({ saved: JSON.stringify({ text, values }) });
      files = files.slice(1);
      notice = reply.error ? reply.html : null;
      if (!reply.error) save(reply.name, bytesOf(reply.content));
    },
  },
};

function showDiagram(reply, asked) {
  showOutput("diagram", reply);
  parts.diagram.shown = { reply, asked };
}

function showBusy(output, name, isSo) {
  output?.setAttribute("aria-busy", isSo || parts[name].behindSince < Infinity);
  output?.classList.toggle("late", isSo || connection.isLate(name));
}

// An edited model is in no file until it is downloaded, and that file has the sliders' values of its time.
function showCommands() {
  const isSaved = state.saved === JSON.stringify(scene());
  for (const name of Object.keys(parts).filter((key) => byId(`${key}-command`))) {
    const { command, needs } = (name === "diagram" ? parts.diagram.shown : parts[name])?.reply ?? {};
    const remark = state.saved ? `The ${needs} that you have is out of date: download the model again.` : `It reads ${needs}: download the model first.`;
    showCommand(name, command, needs && !isSaved ? remark : "");
  }
}

function showStatus() {
  const isBroken = connection.isCurrent("model") && parts.model.reply.error;
  const lines = [
    connection.state === "stopped" &&
      "The server has stopped, so nothing here follows your changes. You can still download the model's text. " +
        "Run sojourn explore again, and open its new address.",
    connection.state === "full" && "Too many tabs show this page. Close one, and this one will go on.",
    isBroken && model && "The model's text has an error. The results are those of the last text that could be read.",
    !kept && "This browser does not let the page keep your edits or data through a reload.",
  ].filter(Boolean);
  const said = JSON.stringify([lines, notice]);
  if (said === byId("status").said) return;
  Object.assign(byId("status"), { said, innerHTML: notice ?? "" });
  byId("status").append(...lines.map((line) => element("p", { class: "error" }, line)));
}

function showLongRun() {
  const [spec, { shown }] = [acrossSpec(), parts.diagram];
  fillSelect("across", model.sliders.map((x) => x.name), spec?.name);
  byId("diagram").hidden = !spec;
  const isTransient = ["equilibria", "cycles"].every((name) => parts[name].reply?.error === "E600");
  document.querySelector("main").classList.toggle("transient", isTransient); // then the runs get its room
  if (shown?.reply.axes && shown.asked.across === spec?.name) showMarker(shown.reply.axes, spec.name, valueOf(spec));
  if (!spec) showBusy(byId("diagram-output"), "diagram", false);
  const [isPending, cycles] = [connection.isCurrent("diagram") && !connection.isCurrent("cycles"), parts.cycles.reply];
  const failed = connection.isCurrent("cycles") && cycles.error && !parts.diagram.reply.error;
  byId("cycles-note").innerHTML = isPending ? "Looking for cycles…" : failed ? `No cycles are shown. ${cycles.html}` : "";
  if (isPending && parts.diagram.reply.error) showBusy(byId("diagram-output"), "diagram", true);
}

function showRuns() {
  const [run, r0] = [parts.run.reply, parts.r0.reply];
  const of = { ...(r0?.value && { R0: r0.value }), ...run?.of };
  const stale = Object.keys(of).filter((key) => connection.isLate(key === "R0" ? "r0" : "run"));
  const restore = ({ text, values, bases }) => {
    const isOther = text !== state.text;
    if (isOther) editor.replace((typed = text));
    change({ good: text, values, bases });
    if (isOther) notice = "<p class=warning>The editor has the pin's text again. Ctrl-Z there brings yours back.</p>";
  };
  showPins({ of, stale }, state.pins, { restore, remove: (pin) => change({ pins: state.pins.filter((x) => x !== pin) }) });
  // Random runs of other values would mislead, once they are more than a moment behind.
  const isFresh = (name) => parts[name].key && !connection.isLate(name);
  const sources = [isFresh("random") && drawn.random, state.pins, drawn.run, isFresh("expected") && drawn.expected];
  sources.push(observed() && drawn.data, model.looks);
  if (sources.every((source, k) => source === charts.sources?.[k])) return;
  const pinned = pinnedLines(state.pins.map((pin) => ({ ...pin, lines: pin.runs.flatMap(runLines) })), model.clock);
  const lines = [sources[0], pinned, ...sources.slice(2, 5)].filter(Boolean).flat();
  const looks = [...model.looks, ...(observed()?.looks ?? [])];
  charts.draw({ sources, lines, looks, clock: model.clock, hidden: state.hidden, log: state.log });
}

function show() {
  const isOpen = connection.state === "open";
  showStatus();
  showCommands();
  for (const [name, part] of Object.entries(parts)) {
    if (name !== "model") showBusy(byId(`${name}-output`), name, !part.reply && part.waits === true);
    for (const button of byId(`${name}-files`)?.querySelectorAll("button") ?? []) {
      button.disabled = !isOpen || !(name === "diagram" ? answer("cycles") ?? answer(name) : answer(name));
    }
  }
  showBusy(byId("charts"), "run", !parts.run.reply || !state.until);
  for (const id of ["sliders", "pins"]) byId(id).inert = connection.state !== "open";
  byId("pin").disabled = !answer("run") || parts.expected.behindSince < Infinity;
  byId("reset").disabled = !isOpen || !Object.keys(state.values).length;
  byId("revert").disabled = state.text === content.text;
  byId("random-part").hidden = !state.random;
  byId("expected-part").hidden = !parts.expected.key;
  byId("leap-note").hidden = Boolean(state.leap) || !connection.isLate("random");
  const failure = parts.run.reply?.error && parts.run.reply.html;
  for (const name of ["expected", "random"]) byId(`${name}-output`).hidden = Boolean(failure) && parts[name].reply?.html === failure;
  for (const id of ["data-name", "no-data", "data-output", "how"]) byId(id).hidden = !state.data;
  byId("data-name").textContent = state.data?.name ?? state.data;
  if (!byId("until").value && document.activeElement !== byId("until")) byId("until").value = state.until;
  if (!model) return;
  for (const slider of sliders) slider.show();
  showRuns();
  showLongRun();
}

function keep(changes) {
  Object.assign(state, changes);
  kept = store.write("state", state) && !state.data?.isTooLarge;
}

function change(changes) {
  notice = null;
  keep(changes);
  connection.touch();
}

function download(of, suffix) {
  const asked = { ...(of === "diagram" ? parts.diagram.shown.asked : parts[of]?.asked), part: "file", of, suffix };
  const bulk = of === "chart" ? { charts: chartsForFigure(charts.shown()), log: charts.log } : {};
  files = [...files, { asked: { ...scene(), ...asked, at: performance.now() }, bulk }];
  connection.update();
}

const connection = new Connection(parts, show);

for (const id of ["until", "runs", "seed", "leap"]) {
  byId(id).value = state[id];
  byId(id).onchange = (event) => change({ [id]: event.target.value.trim() });
}
for (const id of ["across", "compartment"]) byId(id).onchange = (event) => change({ [id]: event.target.value });
for (const button of document.querySelectorAll("[data-suffix]")) {
  button.onclick = () => download(button.dataset.of, button.dataset.suffix);
}
byId("until").addEventListener("change", () => showOutput("horizon", { html: "" }));
byId("until").onblur = () => connection.update();
byId("random").checked = state.random;
byId("random").onchange = (event) => change({ random: event.target.checked });
byId("reset").onclick = () => ((followers = {}), change({ values: {} }));
byId("revert").onclick = () => editor.replace(content.text);
// With the sliders' values written in, unless the text cannot be read or nobody is there to do it.
byId("save-model").onclick = () => {
  if (connection.state === "open" && model && state.text === state.good) download("model", ".epi");
  else {
    const moved = labelOf(state.values);
    save(content.file, state.text + (moved ? `\n# The sliders were at: ${moved}\n` : ""));
  }
};
byId("pin").onclick = () => {
  const { of } = answer("run");
  const runs = [answer("run"), answer("expected")].filter(Boolean).map(({ t, curves }) => ({ t, curves }));
  const label = [state.good !== content.text && "edited text", labelOf(state.values)].filter(Boolean).join(", ");
  const scenario = { runs, clock: model.clock, of: { ...(answer("r0") && { R0: answer("r0").value }), ...of }, label: label || "as written" };
  change({ pins: withPin(state.pins, { ...scenario, text: state.good, values: state.values, bases: state.bases }) });
};
byId("choose").onclick = () => byId("upload").click();
byId("upload").onchange = async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  try {
    upload = await uploadOf(file);
    change({ data: { name: upload.name, id: upload.id, isTooLarge: !store.write("upload", upload) } });
  } catch (fault) {
    notice = element("p", { class: "error" }, `${file.name} cannot be read: ${fault.message}.`).outerHTML;
    connection.update();
  }
  target.value = "";
};
byId("no-data").onclick = () => (change({ data: null }), byId("choose").focus());
bindReading(state.reading, (name, value) => change({ reading: { ...state.reading, [name]: value } }));
addEventListener("resize", () => connection.touch());
connection.update();

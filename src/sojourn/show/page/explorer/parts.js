// What each part of the live page asks of the server, and what it does with the reply.

const SOME_TIME = 100; // the end of a run, where none can be chosen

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
  return later({
    part: "diagram",
    text: state.good,
    values,
    across: spec.name,
    range,
    cycles,
    width: widthOf("diagram"),
  });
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
  lastGood: {
    // after a reload with a broken text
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
    lane: "diagram",
    waits: true,
    ask: () => diagram(false),
    show(reply, asked) {
      showDiagram(reply, asked);
      parts.cycles.answered = null;
    },
  },
  cycles: {
    lane: "diagram",
    waits: true,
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

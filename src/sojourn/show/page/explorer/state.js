// What the live page knows, and how that changes.

const state = {
  text: content.text, // in the editor
  good: content.text, // the last text that could be read, which is what runs
  values: {}, // of the sliders that were moved
  bases: {}, // what the text gave them then
  until: content.until == null ? "" : String(content.until),
  random: false,
  runs: "50",
  seed: "1",
  leap: "",
  data: content.data,
  reading: {},
  across: content.across,
  compartment: null,
  pins: [],
  hidden: [],
  log: false,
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

const valueOf = (spec) => [state.values, followers].find((x) => Object.hasOwn(x, spec.name))?.[spec.name] ?? spec.value;

function keep(changes) {
  Object.assign(state, changes);
  kept = store.write("state", state) && !state.data?.isTooLarge;
}

function change(changes) {
  notice = null;
  keep(changes);
  connection.touch();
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

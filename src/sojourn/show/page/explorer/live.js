// The live page's controls, and its start.

const charts = new Charts(() => change({ hidden: charts.hidden, log: charts.log }));
const editor = new Editor(
  state.text,
  (text) => keep({ text }),
  (text) => ((typed = text), connection.touch()),
);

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
  const scenario = {
    runs,
    clock: model.clock,
    of: { ...(answer("r0") && { R0: answer("r0").value }), ...of },
    label: label || "as written",
  };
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
watchWidths(["diagram", "stays", "portrait"], () => connection.touch());
connection.update();

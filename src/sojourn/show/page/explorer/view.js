// Brings the live page up to date, after each change and each reply.

function showBusy(output, name, isSo) {
  output?.setAttribute("aria-busy", isSo || parts[name].behindSince < Infinity);
  output?.classList.toggle("late", isSo || connection.isLate(name));
}

// An edited model is in no file until it is downloaded, and that file has the sliders' values of its time.
function showCommands() {
  const isSaved = state.saved === JSON.stringify(scene());
  for (const name of Object.keys(parts).filter((key) => byId(`${key}-command`))) {
    const { command, needs } = (name === "diagram" ? parts.diagram.shown : parts[name])?.reply ?? {};
    const remark = state.saved
      ? `The ${needs} that you have is out of date: download the model again.`
      : `It reads ${needs}: download the model first.`;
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
  fillSelect(
    "across",
    model.sliders.map((x) => x.name),
    spec?.name,
  );
  byId("diagram").hidden = !spec;
  const isTransient = ["equilibria", "cycles"].every((name) => parts[name].reply?.error === "E600");
  document.querySelector("main").classList.toggle("transient", isTransient); // then the runs get its room
  if (shown?.reply.axes && shown.asked.across === spec?.name) showMarker(shown.reply.axes, spec.name, valueOf(spec));
  if (!spec) showBusy(byId("diagram-output"), "diagram", false);
  const [isPending, cycles] = [connection.isCurrent("diagram") && !connection.isCurrent("cycles"), parts.cycles.reply];
  const failed = connection.isCurrent("cycles") && cycles.error && !parts.diagram.reply.error;
  byId("cycles-note").innerHTML = isPending
    ? "Looking for cycles…"
    : failed
      ? `No cycles are shown. ${cycles.html}`
      : "";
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
  showPins({ of, stale }, state.pins, {
    restore,
    remove: (pin) => change({ pins: state.pins.filter((x) => x !== pin) }),
  });
  // Random runs of other values would mislead, once they are more than a moment behind.
  const isFresh = (name) => parts[name].key && !connection.isLate(name);
  const sources = [isFresh("random") && drawn.random, state.pins, drawn.run, isFresh("expected") && drawn.expected];
  sources.push(observed() && drawn.data, model.looks);
  if (sources.every((source, k) => source === charts.sources?.[k])) return;
  const pinned = pinnedLines(
    state.pins.map((pin) => ({ ...pin, lines: pin.runs.flatMap(runLines) })),
    model.clock,
  );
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
      button.disabled = !isOpen || !(name === "diagram" ? (answer("cycles") ?? answer(name)) : answer(name));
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
  for (const name of ["expected", "random"])
    byId(`${name}-output`).hidden = Boolean(failure) && parts[name].reply?.html === failure;
  for (const id of ["data-name", "no-data", "data-output", "how"]) byId(id).hidden = !state.data;
  byId("data-name").textContent = state.data?.name ?? state.data;
  if (!byId("until").value && document.activeElement !== byId("until")) byId("until").value = state.until;
  if (!model) return;
  for (const slider of sliders) slider.show();
  showRuns();
  showLongRun();
}

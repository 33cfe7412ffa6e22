// Scenarios that are pinned for comparison. One is {label, of, lines, clock, …}, with its summaries as text.

const labelOf = (values) =>
  Object.entries(values)
    .map(([key, x]) => `${key} = ${written(x, 15)}`)
    .join(", ");

// With all patterns of dashes in use, the oldest gives way.
function withPin(pins, scenario) {
  const kept = pins.slice(1 - PIN_DASHES.length);
  const number = PIN_DASHES.findIndex((_, k) => !kept.some((pin) => pin.number === k));
  return [...kept, { ...scenario, number }];
}

// An edit may have changed the model's unit of time, or the date of t = 0.
function pinnedLines(pins, now) {
  return pins.flatMap(({ lines, number, label, clock }) => {
    const shift = clock.start && now.start ? Date.parse(clock.start) - Date.parse(now.start) : 0;
    const moved = (t) => t.map((x) => (shift + x * clock.tick) / now.tick);
    return lines.map(({ name, t, y }) => ({ name, t: moved(t), y, pin: number, label: `${name}: ${label}` }));
  });
}

// `now` has the current summaries, and those that are `stale`.
function showPins(now, pins, { restore, remove }) {
  // Buttons that are made anew between a press and its release lose the click.
  const shown = JSON.stringify([
    now.of,
    now.stale,
    pins.map(({ label, of, number, text }) => [label, of, number, text]),
  ]);
  if (shown === byId("pins").shown) return;
  byId("pins").shown = shown;
  const headings = [...new Set([now, ...pins].flatMap((scenario) => Object.keys(scenario.of)))];
  const cells = ({ of, stale = [] }) =>
    headings.map((key) => element("td", { class: stale.includes(key) ? "number late" : "number" }, of[key] ?? "-"));
  const button = (text, pin, act) =>
    element("button", { type: "button", "aria-label": `${text}: ${pin.label}`, onclick: () => act(pin) }, text);
  const first = (dash, ...more) => element("td", {}, swatch("#333", dash), ...more);
  const rows = pins.flatMap((pin) => {
    const buttons = [" ", button("Go back", pin, restore), " ", button("Unpin", pin, remove)];
    const about = element("td", { colspan: headings.length + 1 }, pin.label, ...buttons);
    return [
      element("tr", { class: "pinned" }, first(PIN_DASHES[pin.number], "pin"), ...cells(pin)),
      element("tr", {}, about),
    ];
  });
  const head = element("tr", {}, element("th"), ...headings.map((key) => element("th", { class: "number" }, key)));
  const body = element("tbody", {}, element("tr", {}, first([], "now"), ...cells(now)), ...rows);
  const [place, focused] = [byId("pins"), document.activeElement];
  const had = place.contains(focused) && focused.getAttribute("aria-label");
  place.replaceChildren(
    ...(headings.length || pins.length ? [element("table", {}, element("thead", {}, head), body)] : []),
  );
  if (had)
    ([...place.querySelectorAll("button")].find((x) => x.getAttribute("aria-label") === had) ?? byId("pin")).focus();
}

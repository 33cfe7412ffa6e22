// How a reply is put into its panel.

const WIDTH_STEP = 40; // pixels: a figure is drawn anew only if its place changes by more

// Observed, since to ask for a width is to lay out the page.
const widths = {};
const widthOf = (name) => widths[name];

function watchWidths(names, onChange) {
  for (const name of names) {
    const measure = () => (widths[name] = WIDTH_STEP * Math.round(byId(`${name}-output`).clientWidth / WIDTH_STEP));
    measure();
    const changed = () => widths[name] !== measure() && requestAnimationFrame(onChange);
    new ResizeObserver(changed).observe(byId(`${name}-output`));
  }
}

function showOutput(name, reply) {
  const output = byId(`${name}-output`);
  if (output.html === reply.html && output.image === reply.image) return;
  const open = [...output.querySelectorAll("details")].map((details) => details.open);
  Object.assign(output, { html: reply.html, image: reply.image, innerHTML: reply.html });
  output.querySelectorAll("details").forEach((details, k) => (details.open = open[k] ?? false));
  if (reply.image)
    output.prepend(element("div", { class: "picture" }, element("img", { src: reply.image, alt: reply.alt })));
}

// A line at `value` on the diagram's x axis.
function showMarker({ left, bottom, width, height, log, ends }, name, value) {
  const picture = byId("diagram-output").querySelector(".picture");
  const scaled = log ? Math.log : (x) => x;
  const share = (scaled(value) - scaled(ends[0])) / (scaled(ends[1]) - scaled(ends[0]));
  if (picture.marked === value) return;
  picture.marked = value;
  picture.querySelector(".marker")?.remove();
  if (!(share > -1e-9 && share < 1 + 1e-9)) return;
  const marker = element(
    "div",
    { class: `marker${share > 0.7 ? " right" : ""}` },
    element("span", {}, `${name} = ${written(value)}`),
  );
  const percent = (x) => `${100 * x}%`;
  Object.assign(marker.style, {
    left: percent(left + share * width),
    bottom: percent(bottom),
    height: percent(height),
  });
  picture.append(marker);
}

function fillSelect(id, choices, chosen) {
  const select = byId(id);
  if (select.choices !== choices.join("\n")) {
    select.choices = choices.join("\n");
    select.replaceChildren(...choices.map((key) => element("option", { value: key }, key)));
  }
  select.value = chosen;
}

function randomLines({ t, curves }) {
  const times = unpacked(t);
  return Object.entries(curves).flatMap(([name, { band, runs }]) => [
    { name, t: times, y: unpacked(band[0]), high: unpacked(band[1]) },
    ...runs.map((y) => ({ name, t: times, y: unpacked(y), thin: true })),
  ]);
}

function runLines({ t, curves }) {
  const times = unpacked(t);
  return Object.entries(curves).map(([name, y]) => ({ name, t: times, y: unpacked(y) }));
}

// JSON has no typed arrays.
function chartsForFigure(charts) {
  const plain = (line) => ({ ...line, t: [...line.t], y: [...line.y], high: line.high && [...line.high] });
  return charts.map((chart) => ({ ...chart, lines: chart.lines.map(plain) }));
}

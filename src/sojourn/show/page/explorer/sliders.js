// A slider for each parameter: {name, description, value, low, high, log, dated}. One that has `values` takes only those.

const STEPS = 200;
const MOST_APART = 6; // elements of an array; more share one slider

function valueAt(position, { low, high, log, values }) {
  if (values) return values[position];
  if (position === 0 || position === STEPS) return position ? high : low;
  const share = position / STEPS;
  const exact = log ? low * (high / low) ** share : low + (high - low) * share;
  const step = log ? exact * ((high / low) ** (1 / STEPS) - 1) : (high - low) / STEPS;
  const unit = 10 ** Math.floor(Math.log10(step));
  return Number((Math.round(exact / unit) * unit).toPrecision(15));
}

function positionOf(value, { low, high, log, values }) {
  if (values)
    return values.reduce((best, x, k) => (Math.abs(x - value) < Math.abs(values[best] - value) ? k : best), 0);
  const share = log ? Math.log(Math.max(value, low) / low) / Math.log(high / low) : (value - low) / (high - low);
  return Math.round(STEPS * Math.min(Math.max(share, 0), 1));
}

// A number or a fraction. A comma could be a decimal mark or part of 1,000, so it is refused.
function typedNumber(text) {
  const parts = text
    .replace("−", "-")
    .split("/")
    .map((part) => (part.trim() ? Number(part) : NaN));
  const value = parts.length === 2 ? parts[0] / parts[1] : parts.length === 1 ? parts[0] : NaN;
  return Number.isFinite(value) ? value : null;
}

class Slider {
  // `owner` has `clock`, `valueOf(spec)`, `isMoved(spec)`, and `move(name, value)`, where null puts it back.
  constructor(specs, owner) {
    Object.assign(this, { spec: specs[0], owner });
    const move = (value) => owner.move(this.spec.name, value);
    this.range = element("input", {
      type: "range",
      min: 0,
      max: this.spec.values ? this.spec.values.length - 1 : STEPS,
    });
    this.range.oninput = () => move(valueAt(Number(this.range.value), this.spec));
    this.box = this.spec.values
      ? element("output", { "aria-live": "off" })
      : element("input", { type: "text", size: 1 });
    this.box.onchange = () => {
      const value = typedNumber(this.box.value);
      this.box.setAttribute("aria-invalid", value == null);
      this.box.setCustomValidity(value == null ? "Give a number such as 2.5, 1e-3 or 1/7." : "");
      if (value == null) this.box.reportValidity();
      else move(value);
    };
    const onclick = () => {
      move(null);
      this.range.focus();
    };
    this.reset = this.spec.values
      ? null
      : element("button", { type: "button", title: "Back to the model's value", onclick }, "↺");
    let name = element("b", {}, this.spec.name);
    if (specs.length > 1) {
      name = element("select", { "aria-label": "Which element" }, ...specs.map((x) => element("option", {}, x.name)));
      name.onchange = () => this.show(specs[name.selectedIndex]);
    }
    this.remark = element("span");
    const heading = element("div", { class: "name", title: this.spec.description }, name, this.remark);
    this.node = element("div", { class: "slider" }, heading, this.range, this.box, this.reset);
  }

  show(spec = this.spec) {
    const value = this.owner.valueOf(spec);
    const state = `${spec.name} ${value} ${this.owner.isMoved(spec)}`;
    if (state === this.state) return;
    Object.assign(this, { spec, state });
    const date = spec.dated ? dateOf(value, this.owner.clock) : "";
    const text = written(value, this.owner.isMoved(spec) ? 15 : 6);
    if (valueAt(Number(this.range.value), spec) !== value) this.range.value = positionOf(value, spec);
    this.range.setAttribute("aria-label", spec.name);
    this.range.setAttribute("aria-valuetext", date || text);
    this.box.setAttribute("aria-label", `Value of ${spec.name}`);
    this.box.setAttribute("aria-invalid", false);
    this.box.setCustomValidity("");
    this.box.value = text;
    this.remark.textContent = [date, spec.description].filter(Boolean).join(", ");
    this.reset?.setAttribute("aria-label", `Reset ${spec.name}`);
    this.reset?.toggleAttribute("disabled", !this.owner.isMoved(spec));
  }
}

function slidersOf(specs, owner) {
  const arrays = new Map();
  for (const spec of specs) {
    const base = spec.name.split("[")[0];
    if (!arrays.has(base)) arrays.set(base, []);
    arrays.get(base).push(spec);
  }
  const groups = [...arrays.values()].flatMap((x) => (x.length > MOST_APART ? [x] : x.map((spec) => [spec])));
  const sliders = groups.map((group) => new Slider(group, owner));
  const none = element("p", { class: "note" }, "The model has no parameters. Name some under “parameters:”.");
  byId("sliders").replaceChildren(...(sliders.length ? sliders.map((slider) => slider.node) : [none]));
  return sliders;
}

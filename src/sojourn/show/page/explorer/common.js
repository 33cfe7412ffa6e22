// What both pages share. Users' text goes in through `element` or `textContent` alone; only the server makes markup.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);

function element(name, attributes = {}, ...children) {
  const made = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") made[key] = value;
    else if (value != null) made.setAttribute(key, value);
  }
  made.append(...children.filter((child) => child != null));
  return made;
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes;
}

const unpacked = (base64, Numbers = Float64Array) => new Numbers(bytesOf(base64).buffer);

function written(value, digits = 6) {
  if (Number.isNaN(value)) return "-";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential().replace("+", "") : String(rounded);
}

// The date of a time, in a model that has a calendar.
function dateOf(time, clock) {
  const moment = new Date(Date.parse(clock.start) + Math.round(time * clock.tick));
  if (Number.isNaN(moment.getTime())) return written(time);
  return moment
    .toISOString()
    .slice(0, clock.unit === "hours" ? 16 : 10)
    .replace("T", " ");
}

function save(name, data) {
  const url = URL.createObjectURL(new Blob([data], { type: "application/octet-stream" }));
  element("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

function showCommand(part, command, remark = "") {
  const box = byId(`${part}-command`);
  if (box.querySelector("pre").textContent !== command) box.querySelector("pre").textContent = command ?? "";
  box.querySelector("p").textContent = remark;
}

for (const box of document.querySelectorAll(".downloads details")) {
  const text = box.querySelector("pre");
  box.querySelector("[name=save]").onclick = () => save(`${content.stem}-${box.id}.txt`, `${text.textContent}\n`);
  box.querySelector("[name=copy]").onclick = () => {
    getSelection().selectAllChildren(text); // where the clipboard is closed to the page, Ctrl-C then does it
    navigator.clipboard?.writeText(text.textContent).catch(() => {});
  };
}

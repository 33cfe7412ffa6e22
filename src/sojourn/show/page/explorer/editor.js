// The model's text, with line numbers and the line of its error. Tab leaves it, as it leaves any other field.

const LINE_HEIGHT = 18; // pixels, as in the style sheet
const TYPING = 250; // milliseconds of quiet before the text is read

class Editor {
  constructor(text, onInput, onPause) {
    this.box = byId("text");
    this.box.oninput = () => {
      this.fit();
      onInput(this.box.value);
      clearTimeout(this.timer);
      this.timer = setTimeout(() => onPause(this.box.value), TYPING);
    };
    this.box.value = text;
    this.fit();
    this.mark(null);
  }

  // As if typed, so that Ctrl-Z brings the old text back.
  replace(text) {
    this.box.focus({ preventScroll: true });
    this.box.select();
    if (!document.execCommand("insertText", false, text)) this.box.value = text;
    this.box.oninput();
  }

  // The field is as large as its text and the frame scrolls, so the numbers and the mark stay on their lines.
  fit() {
    const lines = this.box.value.split("\n");
    byId("lines").textContent = lines.map((_, k) => k + 1).join("\n");
    const longest = lines.reduce((most, line) => Math.max(most, line.replaceAll("\t", "    ").length), 0);
    Object.assign(this.box.style, { width: `${longest + 6}ch`, height: `${LINE_HEIGHT * (lines.length + 1)}px` });
  }

  mark(line) {
    byId("fault-line").hidden = !line;
    byId("fault-line").style.top = `${4 + LINE_HEIGHT * (line - 1)}px`;
  }

  goTo(line, column) {
    const before = this.box.value.split("\n").slice(0, line - 1);
    const place = before.reduce((sum, text) => sum + text.length + 1, (column ?? 1) - 1);
    this.box.setSelectionRange(place, place);
    this.box.focus();
    byId("fault-line").scrollIntoView({ block: "nearest", inline: "start" });
  }

  show({ error, html, line, column }) {
    const output = byId("model-output");
    output.innerHTML = html;
    this.box.setAttribute("aria-invalid", Boolean(error));
    this.mark(line);
    const onclick = () => this.goTo(line, column);
    if (line) output.firstChild.prepend(element("button", { type: "button", onclick }, `Line ${line}`), " ");
  }
}

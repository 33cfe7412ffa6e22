// What a tab keeps through a reload, and the file of data that the user chooses.

// A frame in a notebook may be denied storage. Its name outlasts a reload too.
const storage = (() => {
  try {
    return sessionStorage;
  } catch {
    const items = () => JSON.parse(window.name || "{}");
    const setItem = (key, value) => (window.name = JSON.stringify({ ...items(), [key]: value }));
    return { getItem: (key) => items()[key] ?? null, setItem, removeItem: (key) => setItem(key, null) };
  }
})();

// Each tab has its own store. A key holds the text that the server began with, so edits of another model never appear.
const store = {
  read(key) {
    try {
      const kept = JSON.parse(storage.getItem(key));
      return kept?.of === content.text ? kept.value : null;
    } catch {
      return null;
    }
  },
  // Whether it could be kept.
  write(key, value) {
    try {
      storage.removeItem(key);
      storage.setItem(key, JSON.stringify({ of: content.text, value }));
      return true;
    } catch {
      return false;
    }
  },
};

function uploadOf(file) {
  return new Promise((resolve, reject) => {
    if (file.size > content.mostBytes) {
      reject(new Error(`it is larger than ${content.mostBytes / 2 ** 20} MB. Name it with --data instead`));
      return;
    }
    const reader = new FileReader();
    reader.onerror = () => reject(reader.error);
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",")[1] ?? "", id: Date.now() });
    reader.readAsDataURL(new Blob([file]));
  });
}

function bindReading(reading, onChange) {
  for (const field of byId("reading").querySelectorAll("[name]")) {
    const property = field.type === "checkbox" ? "checked" : "value";
    field[property] = reading[field.name] ?? "";
    field.onchange = () => onChange(field.name, field[property]);
  }
}

// The grid of orders: pasting, uploading and the arrow keys. The server reads whatever is brought.
"use strict";

const FILE_BYTES_MAX = 2 * 2 ** 20;
const desk = document.getElementById("desk");
const grid = desk.querySelector(".grid");

function post(fields) {
  for (const [name, value] of Object.entries(fields)) {
    desk.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  }
  desk.submit();
}

grid.addEventListener("paste", (event) => {
  const pasted = event.clipboardData.getData("text/plain");
  if (!/[\t\n]/.test(pasted.trim()) || !event.target.name) return;
  event.preventDefault();
  post({ act: `paste:${event.target.name}`, pasted });
});

document.getElementById("upload").addEventListener("change", ({ target: { files: [file] } }) => {
  if (!file) return;
  const reader = new FileReader();
  reader.onload = () => post({ act: "upload", file_name: file.name, file: reader.result.split("base64,").at(-1) });
  reader.readAsDataURL(file.slice(0, FILE_BYTES_MAX + 1)); // One byte more, and the server says why not.
});

// Up, down and Enter move between rows, as in a spreadsheet.
grid.addEventListener("keydown", (event) => {
  const { target, key } = event;
  const step = { ArrowUp: -1, ArrowDown: 1, Enter: event.shiftKey ? -1 : 1 }[key];
  if (!step || target.tagName !== "INPUT" || (target.list && key !== "Enter")) return;
  event.preventDefault();
  const cell = target.closest("td, th");
  const fieldsIn = (each) => [...each.querySelectorAll("input:not([type=hidden]), select")];
  const cells = [...grid.rows].map((row) => row.cells[cell.cellIndex]).filter((each) => each.offsetParent && fieldsIn(each).length);
  const next = cells[cells.indexOf(cell) + step];
  const field = next && (fieldsIn(next)[fieldsIn(cell).indexOf(target)] ?? fieldsIn(next)[0]);
  field?.focus();
  field?.select?.();
});

// What is sent is always what was last checked.
desk.addEventListener("input", ({ target }) => {
  if (["period", "more", ""].includes(target.name)) return;
  document.getElementById("send")?.remove();
  document.getElementById("recheck").hidden = false;
});

// The page is complete without this script, which adds sorting, a search box and links that unfold.
"use strict";

const ZONES = { green: 0, amber: 1, red: 2 };

function sortKey(cell) {
  const text = cell.textContent;
  if (Object.hasOwn(ZONES, text)) return ZONES[text];
  if (text === "–") return -Infinity;
  const value = Number(text.replace("−", "-").replace(/[<,%+]/g, ""));
  return Number.isNaN(value) ? text : value;
}

function compare(a, b) {
  if (typeof a === "number" && typeof b === "number") return (a > b) - (a < b);
  return String(a).localeCompare(String(b));
}

function sortBy(header) {
  const sign = header.ariaSort === "descending" ? 1 : -1;
  const body = header.closest("table").tBodies[0];
  const keyed = [...body.rows].map((row) => [sortKey(row.cells[header.cellIndex]), row]);
  keyed.sort((a, b) => sign * compare(a[0], b[0]));
  body.append(...keyed.map((pair) => pair[1]));
  for (const other of header.parentNode.cells) other.ariaSort = null;
  header.ariaSort = sign > 0 ? "ascending" : "descending";
}

function unfold() {
  const target = document.getElementById(location.hash.slice(1));
  if (target?.tagName !== "DETAILS") return;
  target.open = true;
  target.hidden = false;
  target.scrollIntoView();
}

document.addEventListener("click", (event) => {
  const header = event.target.closest("th");
  if (header) sortBy(header);
});

document.addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const item of event.target.closest("section").querySelectorAll("details")) {
    item.hidden = !item.dataset.name.toLowerCase().includes(wanted);
  }
});

addEventListener("hashchange", unfold);
unfold();

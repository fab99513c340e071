// Tables sort by a click on a heading, and filter by the words typed above them.
const words = new Intl.Collator(undefined, { numeric: true });

// The number in "1,204", "-0.5 ± 0.1" or "93.1%"; NaN for anything else, such as a date.
function number(text) {
  const found = /^([-+]?[\d,]*\.?\d+(?:e[-+]?\d+)?)%?(\s±.*)?$/.exec(text.replace("−", "-"));
  return found ? Number(found[1].replaceAll(",", "")) : NaN;
}

function sort(table, heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const rows = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, text, value: number(text) };
  });
  const kind = ({ text, value }) => (text === "" ? 2 : Number(Number.isNaN(value)));
  rows.sort((a, b) => kind(a) - kind(b) || sign * (a.value - b.value || words.compare(a.text, b.text)));
  table.tBodies[0].append(...rows.map(({ row }) => row));
}

function filter(table, typed, count) {
  const wanted = typed.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !wanted.every((word) => text.includes(word));
  }
  const shown = rows.filter((row) => !row.hidden).length;
  count.textContent = wanted.length ? `${shown} of ${rows.length} rows match "${typed}"` : "";
}

for (const frame of document.querySelectorAll(".table")) {
  const table = frame.querySelector("table");
  for (const heading of table.tHead.rows[0].cells) {
    heading.onclick = () => sort(table, heading);
    heading.onkeydown = (event) => event.key === "Enter" && sort(table, heading);
  }
  const input = frame.querySelector("input");
  if (input) input.oninput = () => filter(table, input.value, frame.querySelector("output"));
}

// Sort a table by its headings, and unfold a section that is linked to or printed.
for (const sorter of document.querySelectorAll("th button")) {
  sorter.addEventListener("click", () => {
    const heading = sorter.parentElement;
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const key = (row) => row.cells[heading.cellIndex].dataset.key;
    const order = (a, b) => (a === "") - (b === "") || sign * (a - b || a.localeCompare(b));
    body.append(...[...body.rows].sort((a, b) => order(key(a), key(b))));
  });
}
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => document.querySelector(`${link.hash} details`)?.setAttribute("open", ""));
}
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});

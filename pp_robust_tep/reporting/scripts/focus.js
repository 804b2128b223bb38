// What the reader chooses is drawn over the map: one element, or all that a row names.
const ROOM_AROUND = 1.8;
const BUSES_AROUND = 40;
const MOST_LABELS = 6; // more would cover the map
const DRAG_PIXELS = 5; // a shorter move is a click
const ROLES = ["project", "lost", "limiting"];
const projects = all("#plan a.project");
const drawnAs = new Map();
for (const group of all("[data-element]", svg)) {
  drawnAs.set(group.dataset.element, [...(drawnAs.get(group.dataset.element) ?? []), group]);
}
const isBus = (group) => group.classList.contains("bus");
const titleOf = (group) => group.firstChild.textContent;
const nameOf = (group) => (isBus(group) ? titleOf(group) : titleOf(group).replace(/:[^:]*$/, ""));
let origin = null;

function clearFocus() {
  for (const layer of ["focus", "focus-names"]) byId(layer).replaceChildren();
  for (const row of all(".chosen")) row.classList.remove("chosen");
  Object.assign(focused, { labels: [], buses: new Set() });
  svg.classList.remove("focused");
  byId("focus-bar").hidden = true;
  placeNames();
}

function add(layer, name, attributes) {
  const element = byId(layer).appendChild(document.createElementNS(svg.namespaceURI, name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

function highlight({ at, role, name }) {
  const groups = at.split(",").flatMap((place) => drawnAs.get(place) ?? []);
  groups.forEach((group, place) => {
    const d = group.querySelector(".line, .dot, .generation").getAttribute("d");
    const path = add("focus", "path", { d, class: role, "data-of": group.dataset.element });
    const own = isBus(group) ? buses.filter((bus) => bus.group === group) : endsOf(group);
    for (const bus of own) focused.buses.add(bus);
    if (place || !["lost", "limiting"].includes(role) || focused.labels.length >= MOST_LABELS) return;
    const { x, y } = path.getPointAtLength(path.getTotalLength() / 2);
    const text = add("focus-names", "text", { x, y, class: role });
    text.textContent = name.length > 40 ? `${name.slice(0, 39)}…` : name;
    focused.labels.push(labelOf(text, 600));
  });
}

// `from` is the link that led here, if one did.
function focusOn(items, name, details, from = null) {
  clearFocus();
  origin = from;
  items.forEach(highlight);
  svg.classList.toggle("focused", byId("focus").hasChildNodes());
  byId("focus-name").textContent = name;
  byId("focus-reason").textContent = details;
  for (const key of all("[data-role]")) key.hidden = !all(`#focus .${key.dataset.role}`).length;
  for (const step of all("[id^=project-]")) step.hidden = !projects.includes(from) || !projects[1];
  byId("focus-back").hidden = from === null;
  byId("focus-bar").hidden = false;
  placeNames();
}

function zoomToFocus() {
  if (!byId("focus").hasChildNodes()) return zoomBy(0);
  const box = byId("focus").getBBox();
  const fitting = Math.min(fullWidth / box.width, fullHeight / box.height) / ROOM_AROUND;
  // Some of the grid around it stays in view, so that a short branch can be placed.
  view.zoom = clamp(Math.min(fitting, 3 * Math.sqrt(buses.length / BUSES_AROUND)), 1, MAX_ZOOM);
  view.x = box.x + (box.width - fullWidth / view.zoom) / 2;
  view.y = box.y + (box.height - fullHeight / view.zoom) / 2;
  return draw();
}

// With the marks that it bears in the moment on view.
function focusOnElement(group) {
  const [at, name] = [group.dataset.element, nameOf(group)];
  const marks = all("#marks > :not([hidden]) .mark").filter((mark) => mark.dataset.at === at);
  const facts = [group, ...marks].map((own) => titleOf(own).replace(`${name}: `, ""));
  const details = facts.filter((fact) => fact && fact !== name).join("; ");
  focusOn([{ at, role: "found", name }], name, details && `– ${details}`);
}

function detailsOf(row) {
  if (row.tagName !== "TR") return row.innerText;
  const titles = all("thead th", row.closest("table")).map((cell) => cell.textContent);
  const cells = all("td", row).map((cell, place) => [titles[place], cell.innerText.trim(), cell]);
  const figures = cells.filter(([, text, cell]) => text && cell.matches(".number"));
  const said = figures.map(([title, text]) => `${title}: ${text}`).join("; ");
  return row.querySelector(".reason")?.textContent ?? said;
}

// The first link of a row stands for the whole row, and any other for its own element.
function follow(link) {
  const row = link.closest("tr, dd, p");
  const links = all("a[data-at]", row);
  const isWhole = link === links[0];
  const roleOf = (own) => ROLES.find((role) => own.classList.contains(role));
  const shown = isWhole ? links.filter((own) => own === link || roleOf(own)) : [link];
  const items = shown.map((own) => ({ at: own.dataset.at, role: roleOf(own) ?? "found", name: own.textContent }));
  const details = isWhole ? detailsOf(row) : "";
  if ("shows" in links[0].dataset) showMoment(Number(links[0].dataset.shows));
  focusOn(items, link.textContent, details && `– ${details}`, link);
  row.classList.add("chosen");
  byId("map").scrollIntoView();
  for (const part of [svg, byId("focus-bar")]) part.scrollIntoView({ block: "nearest" });
  zoomToFocus();
}

document.addEventListener("click", (event) => {
  const isOnRow = getSelection().isCollapsed && !event.target.closest("summary");
  const ofRow = isOnRow && event.target.closest("tbody tr")?.querySelector("a[data-at]");
  const link = event.target.closest("a[data-at]") ?? ofRow;
  if (!link) return;
  event.preventDefault();
  follow(link);
});

svg.addEventListener("click", (event) => {
  const hit = event.target.closest("[data-element], [data-at]");
  if (!hit || draggedPixels > DRAG_PIXELS) return;
  // The bar above the map appears, and the map must not move from under the pointer.
  const top = svg.getBoundingClientRect().top;
  focusOnElement(drawnAs.get(hit.dataset.element ?? hit.dataset.at)[0]);
  scrollBy(0, svg.getBoundingClientRect().top - top);
});

for (const [name, step] of [["previous", projects.length - 1], ["next", 1]]) {
  byId(`project-${name}`).addEventListener("click", () => {
    follow(projects[(projects.indexOf(origin) + step) % projects.length]);
  });
}
byId("focus-back").addEventListener("click", () => {
  origin.scrollIntoView({ block: "center" });
  origin.focus({ preventScroll: true });
});
byId("focus-none").addEventListener("click", () => {
  clearFocus();
  zoomBy(0);
});
byId("show-marks")?.addEventListener("change", (event) => {
  byId("marks").toggleAttribute("hidden", !event.target.checked);
});

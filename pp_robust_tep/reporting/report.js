"use strict";
// The map zooms and moves by its viewBox.
const svg = document.getElementById("grid");
const [, , fullWidth, fullHeight] = svg.getAttribute("viewBox").split(" ").map(Number);
const MAX_ZOOM = 200;
const MOST_NAMES = 80;
const buses = [...svg.querySelectorAll(".bus")].map((group) => {
  const text = group.querySelector("text");
  return { group, x: Number(text.getAttribute("x")), y: Number(text.getAttribute("y")) };
});
const view = { x: 0, y: 0, zoom: 1 };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const unitsPerPixel = () => fullWidth / view.zoom / (svg.clientWidth || fullWidth);

function draw() {
  const width = fullWidth / view.zoom;
  const height = fullHeight / view.zoom;
  view.x = clamp(view.x, 0, fullWidth - width);
  view.y = clamp(view.y, 0, fullHeight - height);
  svg.setAttribute("viewBox", `${view.x} ${view.y} ${width} ${height}`);
  svg.style.setProperty("--unit", unitsPerPixel());
  svg.style.setProperty("--grow", Math.sqrt(view.zoom));
  svg.classList.toggle("zoomed", view.zoom > 1);
  const inView = ({ x, y }) =>
    x >= view.x && x <= view.x + width && y >= view.y && y <= view.y + height;
  const roomForNames = buses.filter(inView).length <= MOST_NAMES;
  for (const bus of buses) bus.group.classList.toggle("named", roomForNames && inView(bus));
  separate([...svg.querySelectorAll(".focus.chosen text")]);
}

// The point at the shares (across, down) of the picture stays where it is.
function zoomBy(factor, across = 0.5, down = 0.5) {
  const zoom = clamp(view.zoom * factor, 1, MAX_ZOOM);
  view.x += across * fullWidth * (1 / view.zoom - 1 / zoom);
  view.y += down * fullHeight * (1 / view.zoom - 1 / zoom);
  view.zoom = zoom;
  draw();
}

function zoomAt(event, factor) {
  const box = svg.getBoundingClientRect();
  event.preventDefault();
  zoomBy(factor, (event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
}

function moveBy(rightPixels, downPixels) {
  view.x += rightPixels * unitsPerPixel();
  view.y += downPixels * unitsPerPixel();
  draw();
}

document.getElementById("zoom-in").addEventListener("click", () => zoomBy(2));
document.getElementById("zoom-out").addEventListener("click", () => zoomBy(0.5));
document.getElementById("zoom-reset").addEventListener("click", () => zoomBy(0));
svg.addEventListener("dblclick", (event) => zoomAt(event, 2));
// A plain wheel scrolls the page. A pinch on a touchpad arrives with ctrlKey.
svg.addEventListener("wheel", (event) => {
  if (event.ctrlKey || event.metaKey) zoomAt(event, Math.exp(-clamp(event.deltaY, -40, 40) / 100));
}, { passive: false });

let grip = null;
svg.addEventListener("pointerdown", (event) => { grip = event; });
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => { grip = null; });
addEventListener("pointermove", (event) => {
  if (grip?.pointerId !== event.pointerId) return;
  moveBy(grip.clientX - event.clientX, grip.clientY - event.clientY);
  grip = event;
});

const KEYS = {
  "+": () => zoomBy(2),
  "-": () => zoomBy(0.5),
  ArrowLeft: () => moveBy(-80, 0),
  ArrowRight: () => moveBy(80, 0),
  ArrowUp: () => moveBy(0, -80),
  ArrowDown: () => moveBy(0, 80),
};
svg.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || !(event.key in KEYS)) return;
  event.preventDefault();
  KEYS[event.key]();
});

// A moment is a state of a period. Every choice of one shows the same.
const all = (selector) => [...document.querySelectorAll(selector)];
const nStates = document.querySelector("select.state")?.length ?? 1;
const looks = JSON.parse(svg.dataset.looks);

function showMoment(moment) {
  for (const select of all("select.period")) select.selectedIndex = Math.floor(moment / nStates);
  for (const select of all("select.state")) select.selectedIndex = moment % nStates;
  for (const part of all("[data-moment]")) {
    part.toggleAttribute("hidden", Number(part.dataset.moment) !== moment);
  }
  for (const route of all("#routes [data-looks]")) {
    const [state, facts, style] = looks[route.dataset.looks.split(" ")[moment]];
    const title = route.firstChild;
    route.setAttribute("class", state);
    title.textContent = title.textContent.replace(/[^:]*$/, ` ${facts}`);
    route.lastChild.setAttribute("style", style);
  }
}

for (const chooser of all(".chooser")) {
  const index = (kind) => chooser.querySelector(`.${kind}`)?.selectedIndex ?? 0;
  chooser.addEventListener("change", () => {
    const moment = index("period") * nStates + index("state");
    const top = chooser.getBoundingClientRect().top;
    choose(null); // a project's reason speaks of its own moment
    showMoment(moment);
    scrollBy(0, chooser.getBoundingClientRect().top - top);
  });
}

// A chosen project is shown in the moment of its reason, with the branches that this names.
const projects = all("[data-project]");
const ROOM_AROUND = 1.8;
const BUSES_AROUND = 40;
let chosen = null;

function choose(place) {
  chosen = place;
  for (const element of all(".chosen")) element.classList.remove("chosen");
  svg.classList.toggle("focused", place !== null);
  document.getElementById("focus-bar").hidden = place === null;
  if (place === null) return;
  const row = projects[place].closest("tr");
  const layer = document.getElementById(`focus-${place}`);
  for (const element of [row, layer]) element.classList.add("chosen");
  document.getElementById("focus-name").textContent = `${projects[place].textContent}.`;
  document.getElementById("focus-reason").textContent = row.querySelector(".reason")?.textContent ?? "";
  showMoment(Number(layer.dataset.shows));
  document.getElementById("map").scrollIntoView();
  zoomTo(layer.firstChild.getBBox());
}

function zoomTo(box) {
  const fitting = Math.min(fullWidth / box.width, fullHeight / box.height) / ROOM_AROUND;
  // Some of the grid around it stays in view, so that a short branch can be placed.
  view.zoom = clamp(Math.min(fitting, 3 * Math.sqrt(buses.length / BUSES_AROUND)), 1, MAX_ZOOM);
  view.x = box.x + (box.width - fullWidth / view.zoom) / 2;
  view.y = box.y + (box.height - fullHeight / view.zoom) / 2;
  draw();
}

// Short branches lie close together, so each label that would cover another moves down a line.
function separate(labels) {
  const taken = [];
  const covers = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  for (const label of labels) {
    for (let line = 0; line <= labels.length; line += 1) {
      label.setAttribute("dy", `${1.4 * (line + 1)}em`);
      if (!taken.some((box) => covers(box, label.getBBox()))) break;
    }
    taken.push(label.getBBox());
  }
}

projects.forEach((button, place) => {
  button.closest("tr").addEventListener("click", (event) => {
    if (event.target === button || getSelection().isCollapsed) choose(place);
  });
});
for (const [name, step] of [["previous", projects.length - 1], ["next", 1]]) {
  document.getElementById(`project-${name}`)
    .addEventListener("click", () => choose((chosen + step) % projects.length));
}
document.getElementById("project-none").addEventListener("click", () => {
  choose(null);
  zoomBy(0);
});

addEventListener("resize", draw);
draw();

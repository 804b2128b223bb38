"use strict";
// The map zooms and moves by its viewBox.
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const byId = (id) => document.getElementById(id);
const svg = byId("grid");
const [, , fullWidth, fullHeight] = svg.getAttribute("viewBox").split(" ").map(Number);
const MAX_ZOOM = 200;
const PAPER_WIDTH_PX = 700; // A4 within its margins
const view = { x: 0, y: 0, zoom: 1, isPrinted: false };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
// The page is laid out for paper only after the last script has run.
const widthPixels = () => (view.isPrinted ? PAPER_WIDTH_PX : svg.clientWidth || fullWidth);
const unitsPerPixel = () => fullWidth / view.zoom / widthPixels();

function draw() {
  const width = fullWidth / view.zoom;
  const height = fullHeight / view.zoom;
  view.x = clamp(view.x, 0, fullWidth - width);
  view.y = clamp(view.y, 0, fullHeight - height);
  svg.setAttribute("viewBox", `${view.x} ${view.y} ${width} ${height}`);
  svg.style.setProperty("--grow", Math.sqrt(view.zoom * Math.min(widthPixels() / fullWidth, 1)));
  svg.classList.toggle("zoomed", view.zoom > 1);
  placeNames();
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

byId("zoom-in").addEventListener("click", () => zoomBy(2));
byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
byId("zoom-reset").addEventListener("click", () => zoomBy(0));
svg.addEventListener("dblclick", (event) => zoomAt(event, 2));
// A plain wheel scrolls the page. A pinch on a touchpad arrives with ctrlKey.
svg.addEventListener("wheel", (event) => {
  if (event.ctrlKey || event.metaKey) zoomAt(event, Math.exp(-clamp(event.deltaY, -40, 40) / 100));
}, { passive: false });

let grip = null;
let draggedPixels = 0;
svg.addEventListener("pointerdown", (event) => {
  grip = event;
  draggedPixels = 0;
});
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => { grip = null; });
addEventListener("pointermove", (event) => {
  if (grip?.pointerId !== event.pointerId) return;
  const [right, down] = [grip.clientX - event.clientX, grip.clientY - event.clientY];
  moveBy(right, down);
  draggedPixels += Math.hypot(right, down);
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

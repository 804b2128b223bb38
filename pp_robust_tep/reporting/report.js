"use strict";
// Zooms and moves the map by changing its viewBox.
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
addEventListener("resize", draw);
draw();

// Each name takes the first free side of its point. One that finds none waits for a closer zoom.
const MOST_NAMED = 250; // with more buses in view, only those that matter are named
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const ruler = document.createElement("canvas").getContext("2d");
const routes = all("#routes > g");

// Its width and height are in ems.
function labelOf(text, weight = 400) {
  ruler.font = `${weight} 100px ${getComputedStyle(svg).fontFamily}`;
  const size = ruler.measureText(text.textContent);
  const height = size.fontBoundingBoxAscent + size.fontBoundingBoxDescent || 130;
  const [x, y] = ["x", "y"].map((name) => Number(text.getAttribute(name)));
  return { text, x, y, width: size.width / 100 + 0.3, height: height / 100 + 0.1 };
}

const buses = all(".bus").map((group) => ({ group, ...labelOf(group.lastChild), rank: 0 }));
// The star point of a three-winding transformer is no bus.
const endsOf = (route) => route.dataset.ends.split(" ").map((end) => buses[end]).filter(Boolean);
for (const route of routes) {
  for (const bus of endsOf(route)) {
    bus.isOfProject ||= route.querySelector(".halo") !== null;
    bus.rank += 1;
  }
}
const focused = { labels: [], buses: new Set() };

function namePixels(nInView) {
  if (view.isPrinted) return nInView > 40 ? 7.5 : 10;
  return nInView > 40 || widthPixels() < 600 ? 11 : 14;
}

function placeNames() {
  const frame = { x: view.x, y: view.y, width: fullWidth / view.zoom, height: fullHeight / view.zoom };
  const holds = (a, b) =>
    b.x >= a.x && b.y >= a.y && b.x + b.width <= a.x + a.width && b.y + b.height <= a.y + a.height;
  const covers = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  const inView = ({ x, y }) => holds(frame, { x, y, width: 0, height: 0 });
  const visible = buses.filter(inView);
  const em = namePixels(visible.length) * unitsPerPixel();
  svg.style.setProperty("--em", `${em}px`);
  const around = (x, y, width, height) => ({ x: x - width / 2, y: y - height / 2, width, height });
  const dot = visible.length > 40 ? 0.3 : 0.5; // its radius
  const dots = visible.map(({ x, y }) => around(x, y, 2 * dot * em, 2 * dot * em));
  const taken = [];

  function place(label, distances, obstacles) {
    for (const distance of distances) {
      for (const [right, down] of SIDES) {
        const gap = right && down ? distance / 2 : distance;
        const [dx, dy] = [right * (gap + label.width / 2), down * (gap + label.height / 2)];
        const box = around(label.x + dx * em, label.y + dy * em, label.width * em, label.height * em);
        const isHit = (other) => covers(other, box);
        if (!holds(frame, box) || taken.some(isHit) || obstacles.some(isHit)) continue;
        label.text.setAttribute("dx", `${dx}em`);
        label.text.setAttribute("dy", `${dy}em`);
        return taken.push(box);
      }
    }
    return 0;
  }

  const weight = (bus) => 2 * focused.buses.has(bus) + Boolean(bus.isOfProject);
  const wanted = visible.filter((bus) => weight(bus) || visible.length <= MOST_NAMED);
  wanted.sort((a, b) => weight(b) - weight(a) || b.rank - a.rank);
  const near = [dot + 0.01];
  const named = new Set();
  const name = (some, obstacles) => {
    for (const bus of some) if (!named.has(bus) && place(bus, near, obstacles)) named.add(bus);
  };
  const free = visible.length <= MOST_NAMED ? dots : [];
  const chosen = wanted.filter((bus) => focused.buses.has(bus));
  name(chosen, free);
  name(chosen, []);
  for (const label of focused.labels) {
    label.text.classList.toggle("named", inView(label) && place(label, [0.5, 2, 3.5], []) > 0);
  }
  name(wanted, free);
  // On paper there is no zoom, so a name may cover a dot there.
  name(wanted.filter((bus) => weight(bus) || view.isPrinted), []);
  for (const bus of buses) bus.group.classList.toggle("named", named.has(bus));
}

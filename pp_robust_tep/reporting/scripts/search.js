// A bus is found by its name, and a branch by its name or by those of its ends.
const MOST_FOUND = 8;
const wordsOf = (text) =>
  text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
let entries = null;

function entryOf(group) {
  const own = isBus(group) ? [] : endsOf(group).map((bus) => bus.text.textContent);
  const name = nameOf(group);
  const ends = own.every((end) => name.includes(end)) ? "" : ` (${own.join("–")})`;
  const short = wordsOf(isBus(group) ? group.lastChild.textContent : name).join(" ");
  const words = wordsOf(`${isBus(group) ? "bus " : ""}${name}${ends}`);
  return { group, text: name + ends, words, short, ends: wordsOf(own.join(" ")) };
}

// The very name comes first, then whole words, buses before branches, and what stands before what
// was not built. "15 17" means the ends of a branch sooner than an index.
function find(query) {
  entries ??= [...drawnAs.values()].map(([group]) => entryOf(group));
  const asked = wordsOf(query);
  const order = ({ group, text, words, short, ends }) => [
    ![short, wordsOf(text).join(" "), words.join(" ")].includes(asked.join(" ")),
    !asked.every((word) => words.includes(word)),
    !isBus(group),
    group.matches(".rejected, .absent"),
    !asked.every((word) => ends.includes(word)),
  ].map(Number).join("");
  const fits = ({ words }) => asked.every((word) => words.some((own) => own.includes(word)));
  const ranked = entries.filter(fits).map((entry) => [order(entry), entry]);
  return ranked.sort(([a], [b]) => a - b).map(([, entry]) => entry);
}

function listFound() {
  const list = byId("found");
  const query = byId("search").value;
  list.replaceChildren();
  if (!query.trim()) return;
  const found = wordsOf(query).length ? find(query) : [];
  for (const { group, text } of found.slice(0, MOST_FOUND)) {
    const button = list.appendChild(document.createElement("button"));
    button.textContent = text;
    button.addEventListener("click", () => {
      list.replaceChildren();
      focusOnElement(group);
      zoomToFocus();
    });
  }
  if (found.length && found.length <= MOST_FOUND) return;
  list.appendChild(document.createElement("p")).textContent = found.length
    ? `${found.length} match. Type more to narrow them down.`
    : "No bus or branch matches.";
}

byId("search").addEventListener("input", listFound);
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  listFound();
  byId("found").querySelector("button")?.click();
});
document.addEventListener("click", (event) => {
  if (!event.target.closest(".search")) byId("found").replaceChildren();
});

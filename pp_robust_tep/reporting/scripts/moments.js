// A moment is a state of a period. Every choice of one shows the same.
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
    clearFocus(); // what was chosen speaks of its own moment
    showMoment(moment);
    scrollBy(0, chooser.getBoundingClientRect().top - top);
  });
}

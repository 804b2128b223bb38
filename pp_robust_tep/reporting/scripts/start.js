// Paper cannot be zoomed or unfolded, so names are placed anew for it, and short lists are opened.
let unfolded = [];

function setPrinted(isPrinted) {
  if (isPrinted === view.isPrinted) return;
  if (isPrinted) unfolded = all("details.more:not([open])");
  for (const list of unfolded) list.open = isPrinted;
  view.isPrinted = isPrinted;
  draw();
}

addEventListener("beforeprint", () => setPrinted(true));
addEventListener("afterprint", () => setPrinted(false));
matchMedia("print").addEventListener("change", (event) => setPrinted(event.matches));
addEventListener("resize", draw);
document.body.classList.add("scripted");
draw();

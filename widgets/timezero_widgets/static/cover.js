// Lays an element over the whole window, where it stands in the page. chart.js and gestures.js follow this file.

// Gives the function that takes it back. Meanwhile the rest of the page is out of reach, and Escape calls `leave`.
function cover(el, leave) {
  const covers = (globalThis.timezeroCovers ??= []);
  const [focused, holder, stilled] = [document.activeElement, el.parentElement, []];
  holder.style.minHeight = `${holder.offsetHeight}px`;
  for (let node = el; node !== document.body; node = node.parentElement)
    for (const other of node.parentElement.children) if (other !== node && !other.inert) stilled.push(other);
  for (const other of stilled) other.inert = true;
  el.popover = "manual";
  el.showPopover();

  // Sizes are those of a small screen, scaled up, so that type keeps its share of the window.
  const zoom = () => {
    const scale = Math.max(1, Math.min(innerWidth / 860, innerHeight / 484));
    el.style.zoom = covers[0] === el ? scale : "";
  };
  const escape = (event) => {
    if (event.key !== "Escape" || covers.at(-1) !== el) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    leave();
  };
  covers.push(el);
  zoom();
  addEventListener("resize", zoom);
  addEventListener("keydown", escape, true);
  return () => {
    removeEventListener("resize", zoom);
    removeEventListener("keydown", escape, true);
    covers.splice(covers.indexOf(el), 1);
    for (const other of stilled) other.inert = false;
    el.popover = null;
    document.getElementById("vg-tooltip-element")?.removeAttribute("popover");
    el.style.zoom = holder.style.minHeight = "";
    focused?.focus({ preventScroll: true });
  };
}


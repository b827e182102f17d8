// Formulas and conditions wrap over several lines, yet Enter applies them as in any one-line box.
function applyOnEnter(event) {
  if (event.key !== "Enter" || !event.target.matches?.(".tz textarea")) return;
  event.preventDefault();
  event.stopPropagation();
  event.target.dispatchEvent(new Event("change", { bubbles: true }));
}

if (!globalThis.timezeroKeys) document.addEventListener("keydown", (globalThis.timezeroKeys = applyOnEnter), true);

export default { render() {} };

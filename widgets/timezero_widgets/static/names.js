// Names, roles and states for a panel's controls, read from what stands around them.
// A name that a control already has is left alone.

const CONTROLS = "input, select, textarea, .noUi-handle, .widget-readout, .progress";
const TAB_LISTS = ".tz-tabs, .tz-sheet-tabs";
const HEADINGS = ".tz-heading, .tz-section, .tz-fold-heading.tz-open";

const wordsOf = (node) => node?.textContent.replace(/[\s\u200b]+/g, " ").trim() ?? "";
const inSight = (element) => element.getClientRects().length > 0;
const all = (root, selector) => [...root.querySelectorAll(selector)];

function setAttributes(element, attributes) {
  for (const [key, value] of Object.entries(attributes)) {
    if (value === null) element.removeAttribute(key);
    else if (element.getAttribute(key) !== String(value)) element.setAttribute(key, value);
  }
}

function giveName(element, name) {
  if (element.ariaLabel && element.ariaLabel !== element.tzName) return;
  element.tzName = name;
  setAttributes(element, { "aria-label": name || null });
}

// ipywidgets puts a tooltip on the control or on a hidden label beside it. terms.js lifts it while it is shown.
function tipOf(control) {
  const widget = control.closest(".jupyter-widgets");
  const holders = [control, widget, widget?.querySelector(":scope > .widget-label")];
  return holders.map((holder) => holder?.title || holder?.tzTitle).find(Boolean) ?? "";
}

const labelOf = (control) => control.closest(".tz-field")?.querySelector(":scope > .tz-label");

function headingAbove(element) {
  for (let at = element; at && !at.matches(".tz, .tz-controls, .tz-stage"); at = at.parentElement)
    for (let before = at.previousElementSibling; before; before = before.previousElementSibling)
      if (before.matches(HEADINGS)) return wordsOf(before);
  return "";
}

function nameOf(control) {
  const own = tipOf(control).split(". ")[0].replace(/\.$/, "") || control.placeholder;
  const key = control.closest("[class*=tz-key-]")?.className.match(/tz-key-(\S+)/)[1].replace(/[-_]/g, " ");
  return wordsOf(labelOf(control)) || [headingAbove(control), own].filter(Boolean).join(": ") || key;
}

function nameSlider(slider) {
  const [handles, readout] = [all(slider, ".noUi-handle"), slider.querySelector(".widget-readout")];
  const [name, values] = [nameOf(slider), wordsOf(readout).split(" – ")];
  handles.forEach((handle, place) => {
    giveName(handle, handles.length > 1 ? `${name}, ${place ? "to" : "from"}` : name);
    if (values[place]) setAttributes(handle, { "aria-valuetext": values[place] }); // Not a logarithm or an index.
  });
  if (!readout?.isContentEditable) return;
  setAttributes(readout, { role: "textbox" });
  giveName(readout, `${name}, exact value`);
}

function nameTabs(list, page) {
  const tabs = all(list, "button");
  const chosen = tabs.find((tab) => tab.matches(".mod-active"));
  const stop = tabs.find((tab) => tab === document.activeElement) ?? chosen ?? tabs[0];
  if (!stop) return;
  setAttributes(stop.parentElement, { role: "tablist", "aria-label": list.matches(".tz-tabs") ? "Steps" : "Sheets" });
  for (const tab of tabs)
    setAttributes(tab, { role: "tab", "aria-selected": tab === chosen, tabindex: tab === stop ? 0 : -1 });
  if (page) setAttributes(page, { role: "tabpanel", "aria-label": wordsOf(chosen) });
}

function nameGroup(group, role, name) {
  setAttributes(group, { role });
  giveName(group, name);
}

function nameButton(button) {
  const isSymbol = !/[\p{L}\p{N}]/u.test(button.textContent);
  giveName(button, isSymbol ? tipOf(button) : "");
  if (button.matches(".tz-fold-heading")) setAttributes(button, { "aria-expanded": button.matches(".tz-open") });
  if (button.matches(".tz-warnings"))
    setAttributes(button, { "aria-expanded": all(button.parentElement, ".tz-view-warnings").some(inSight) });
}

function scrolls(box) {
  const [down, across] = [box.scrollHeight > box.clientHeight + 1, box.scrollWidth > box.clientWidth + 1];
  if (!down && !across) return false;
  const { overflowX, overflowY } = getComputedStyle(box);
  return (down && /auto|scroll/.test(overflowY)) || (across && /auto|scroll/.test(overflowX));
}

// What scrolls must take the focus for the arrow keys to scroll it. Among controls, Tab does the scrolling.
function nameScrollers(panel) {
  const boxes = all(panel, ".widget-box, .widget-html");
  const wanted = boxes.map((box) => scrolls(box) && !box.matches(".tz-controls, .tz-ticks, .tz-header"));
  boxes.forEach((box, place) => {
    if (wanted[place] === Boolean(box.tzScrolls)) return;
    box.tzScrolls = wanted[place];
    setAttributes(box, { tabindex: wanted[place] ? 0 : null });
    if (!wanted[place] || box.role) return;
    const view = box.closest("[class*=tz-view-]")?.className.match(/tz-view-(\S+)/)[1].replace(/[-_]/g, " ");
    nameGroup(box, "group", `Scrolling ${view ?? "text"}`);
  });
}

function nameEverything(panel) {
  const each = (selector, act) => all(panel, selector).filter(inSight).forEach(act);
  nameGroup(panel, "group", "timezero");
  each(".tz-tabs", (list) => nameTabs(list, panel.querySelector(".tz-body")));
  each(".tz-sheet-tabs", (list) => nameTabs(list, all(panel, ".tz-sheets").find(inSight)));
  each("input:not([type=checkbox], [type=radio]), select, textarea", (control) => {
    const isLabelled = [...control.labels].some(wordsOf);
    giveName(control, isLabelled ? "" : nameOf(control));
    setAttributes(control, { "aria-invalid": control.closest(".tz-invalid") && true });
  });
  each(".widget-slider", nameSlider);
  each(".widget-radio-box", (box) => {
    nameGroup(box, "radiogroup", nameOf(box));
    box.tzGroup ??= `tz-${Math.random()}`; // One name makes one Tab stop, with arrow keys between the choices.
    for (const radio of all(box, "input")) setAttributes(radio, { name: box.tzGroup });
  });
  each(".tz-ticks", (ticks) => nameGroup(ticks, "group", nameOf(ticks)));
  each(".tz-card", (card) => nameGroup(card, "group", card.querySelector("input[type=text]")?.value));
  each(".widget-button, .widget-upload", nameButton);
  each(".progress", (bar) => {
    const done = bar.closest(".tz-unknown") ? NaN : Math.round(parseFloat(bar.firstElementChild?.style.width));
    nameGroup(bar, "progressbar", "Progress");
    setAttributes(bar, { "aria-valuenow": Number.isNaN(done) ? null : done });
  });
  each(".tz-heading", (heading) => setAttributes(heading, { role: "heading", "aria-level": 3 }));
  each(".tz-message", (message) => setAttributes(message, { role: "status" }));
  each("th:empty", (corner) => setAttributes(corner, { role: "cell" }));
  nameScrollers(panel);
}

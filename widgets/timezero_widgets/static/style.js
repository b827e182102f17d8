// Attaches keys.js, names.js and terms.js, which style.py puts before this file, to each panel that is shown.

const shown = new Set();

// The kernel frees a panel only when no cell shows it, and cannot see a cell that was copied with its output.
function report(model) {
  const numbers = [...shown].map((panel) => Number(panel.className.match(/tz-panel-(\d+)/)?.[1]));
  try {
    model.send({ shown: numbers });
  } catch {
    // The kernel has gone, and the panels with it.
  }
}

// ipywidgets notices a restart, but not a kernel that died or was shut down.
function watchKernel(panel, kernel, signal) {
  const lose = () => {
    setAttributes(panel, { "data-tz-lost": "" });
    for (const child of panel.children) child.inert = !child.matches(".tz-way-back");
    setAttributes(panel.querySelector(".tz-way-back"), { role: "alert" });
  };
  const changed = (_, status) => /restarting|dead/.test(status) && lose();
  kernel?.statusChanged?.connect(changed);
  kernel?.disposed?.connect(lose);
  signal.addEventListener("abort", () => {
    kernel?.statusChanged?.disconnect(changed);
    kernel?.disposed?.disconnect(lose);
  });
}

function attach(panel, model, signal) {
  const passFocusOn = keepFocus(panel, signal);
  let frame = 0;

  function update() {
    frame = 0;
    markEverything(panel);
    nameEverything(panel);
    passFocusOn();
    changes.takeRecords();
  }

  const schedule = () => (frame ||= requestAnimationFrame(update));
  const isInChart = ({ target }) => target.closest?.("svg, .tz-tip");
  const changes = new MutationObserver((records) => records.every(isInChart) || schedule());
  const size = new ResizeObserver(schedule);
  changes.observe(panel, { subtree: true, childList: true, attributeFilter: ["class", "style", "disabled"] });
  size.observe(panel);
  panel.addEventListener("focusin", schedule, { signal });
  handleKeys(panel, signal);
  explainTerms(panel, signal);
  watchKernel(panel, model.widget_manager?.kernel, signal);
  shown.add(panel);
  report(model);
  signal.addEventListener("abort", () => {
    changes.disconnect();
    size.disconnect();
    cancelAnimationFrame(frame);
    shown.delete(panel);
    if (!panel.hasAttribute("data-tz-lost")) report(model);
  });
}

function render({ model, el }) {
  const end = new AbortController();
  (function whenPlaced() {
    const panel = el.closest(".tz");
    if (end.signal.aborted) return;
    if (panel) attach(panel, model, end.signal);
    else setTimeout(whenPlaced, 20);
  })();
  return () => end.abort();
}

export default { render };

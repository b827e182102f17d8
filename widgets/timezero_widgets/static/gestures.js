// What only the browser knows or can do for a panel (gestures.py). It follows cover.js.

function render({ model, el }) {
  const stop = new AbortController();
  const on = (target, type, listener) => target.addEventListener(type, listener, { capture: true, signal: stop.signal });
  let panel, uncover, isHeld, sought;

  // A screen reader hears the headline when it changes, but not at each step of a drag.
  const headlines = () => panel.querySelectorAll(".tz-said");
  function announce() {
    for (const said of headlines()) Object.assign(said, { role: "status", ariaLive: "polite", ariaAtomic: "true" });
  }
  function hold(wanted) {
    if (wanted === Boolean(isHeld)) return;
    isHeld = wanted;
    for (const said of headlines()) said.ariaBusy = String(wanted);
    model.send({ held: wanted });
  }

  const leave = () => panel.querySelector(".tz-leave")?.click();
  let isPresenting = false;
  async function present() {
    if (isPresenting === panel.classList.contains("tz-presenting")) return;
    isPresenting = !isPresenting;
    if (isPresenting) {
      await document.documentElement.requestFullscreen?.().catch(() => {}); // The window will do.
      if (!isPresenting || uncover) return;
      uncover = cover(panel, () => (leave(), back()));
      panel.tabIndex = -1;
      panel.focus();
    } else {
      back();
      panel.querySelector(".tz-present")?.focus({ preventScroll: true });
    }
  }
  // It waits for no kernel, so that Escape returns even if that is busy or dead.
  function back() {
    const wasCovered = uncover;
    uncover?.();
    uncover = null;
    if (wasCovered && document.fullscreenElement) document.exitFullscreen();
  }

  // The control that a warning or a thing to try has led to. It may take a moment to be drawn.
  function seek() {
    const field = [...panel.querySelectorAll(".tz-sought")].find((each) => each.offsetParent);
    const controls = field?.querySelectorAll(".noUi-handle, textarea, select, input, button") ?? [];
    const control = [...controls].find((each) => each.checked) ?? controls[0];
    if (!field) sought = null;
    if (!control || field === sought) return;
    sought = field;
    const column = field.closest(".tz-controls");
    const [own, around] = [field, column ?? field].map((each) => each.getBoundingClientRect());
    if (own.top < around.top || own.bottom > around.bottom) column.scrollTop += own.top - around.top - 40;
    if (field.classList.contains("tz-focused")) control.focus({ preventScroll: true });
  }

  const watcher = new MutationObserver((changes) => {
    const isInChart = ({ target }) => target.closest?.(".tz-chart, .widget-html-content");
    if (changes.every(isInChart)) return;
    announce();
    present();
    seek();
  });
  const arrival = setInterval(() => {
    if (!(panel = el.closest(".tz"))) return;
    clearInterval(arrival);
    watcher.observe(panel, { subtree: true, childList: true, attributeFilter: ["class"] });
    on(panel, "pointerdown", ({ target }) => target.closest(".noUi-target") && hold(true));
    for (const type of ["pointerup", "pointercancel"]) on(window, type, () => hold(false));
    on(document, "fullscreenchange", () => uncover && !document.fullscreenElement && (leave(), back()));
    announce();
    seek();
  }, 50);
  return () => {
    clearInterval(arrival);
    watcher.disconnect();
    stop.abort();
    back();
  };
}

export default { render };

// Scrolls the controls, and not the notebook, until as much as fits of an opened step is in sight.
function render({ el }) {
  const seen = new ResizeObserver(() => {
    const step = el.closest(".tz-step");
    const controls = el.closest(".tz-controls");
    if (!step?.offsetHeight || !controls) return;
    seen.observe(step); // Its fields may arrive after it.
    const [inner, outer] = [step, controls].map((each) => each.getBoundingClientRect());
    const by = Math.min(inner.top - outer.top - 36, Math.max(inner.bottom - outer.bottom + 30, 0));
    controls.scrollBy(0, by);
  });
  seen.observe(el);
  const timer = setTimeout(() => seen.disconnect(), 800);
  return () => (clearTimeout(timer), seen.disconnect());
}

export default { render };

// Draws a Feed (chart.py). A new spec, size or theme embeds the chart again; new rows only repaint it.
// It follows cover.js.

const modelOf = (model, name) => model.widget_manager.get_model(model.get(name).replace("IPY_MODEL_", ""));

async function unpack(bundle) {
  if (!bundle.get("code")?.byteLength) await new Promise((filled) => bundle.once("change:code", filled));
  const stream = new Blob([bundle.get("code")]).stream().pipeThrough(new DecompressionStream("gzip"));
  const script = new Blob([await new Response(stream).arrayBuffer()], { type: "text/javascript" });
  return import(URL.createObjectURL(script));
}

function themeOf(el) {
  const style = getComputedStyle(el);
  const [ink, soft, line] = ["ink", "soft", "line"].map((name) => style.getPropertyValue(`--tz-${name}`).trim());
  const text = { labelColor: soft, titleColor: ink };
  return {
    background: "transparent",
    font: style.fontFamily,
    axis: { ...text, gridColor: line, gridOpacity: 0.6, domainColor: soft, tickColor: soft },
    legend: text,
    header: { labelColor: ink, titleColor: ink },
    title: { color: ink, subtitleColor: soft },
    text: { color: ink },
    view: { stroke: null },
  };
}

function themed(config, theme) {
  const merged = ([key, value]) => [key, typeof value === "object" ? { ...config[key], ...value } : value];
  return { ...config, ...Object.fromEntries(Object.entries(theme).map(merged)) };
}

// The arithmetic of Figure.sized.
function sized(spec, width, height) {
  const facets = spec.usermeta?.facets;
  if (!facets) return { ...spec, width, height };
  const plot = {
    width: Math.max(40, Math.floor((width - facets.left) / facets.count) - facets.between),
    height: Math.max(40, Math.floor((height - facets.vertical + 36) / facets.rows) - 36),
  };
  return { ...spec, spec: { ...spec.spec, ...plot } };
}

// Gives each legend above the plot as many columns as fit, and says how many lines they then take.
function fitLegends(spec, width) {
  const legends = new Map();
  for (const { encoding = {} } of (spec.spec ?? spec).layer ?? [])
    for (const { field, legend, scale } of Object.values(encoding))
      if (legend?.orient === "top" && scale?.domain) legends.set(legend, [field, legend.values ?? scale.domain]);
  const [room, fields] = [width - 64, new Map()];
  for (const [legend, [field, names]] of legends) {
    const longest = Math.max(...names.map((name) => String(name).length));
    const letters = Math.min(longest, names.length > 2 && names.length !== 4 ? 28 : 34);
    const [entry, title] = [6.4 * letters + 34, 6.4 * Math.max(0, ...[legend.title ?? []].flat().map((t) => t.length))];
    const isBeside = title + entry * Math.min(names.length, 2) <= room;
    const most = Math.max(1, Math.floor((room - (isBeside ? title : 0)) / entry));
    const rows = Math.ceil(names.length / most);
    legend.columns = Math.ceil(names.length / rows);
    if (title && !isBeside) legend.titleOrient = "top";
    const lines = rows * Math.ceil(longest / letters) + (isBeside ? 0 : 1);
    fields.set(field, { width: legend.columns * entry + title, lines });
  }
  const total = (name) => [...fields.values()].reduce((sum, each) => sum + each[name], 0);
  if (fields.size > 1 && total("width") > room) spec.config.legend.layout = { top: { direction: "vertical", margin: 2 } };
  return total("lines");
}

// A copy of the spec for a box, with its rows. Where a legend would leave the plot too little height, or the
// title of the vertical axis would be cut off, the chart is laid out larger, to be scaled down.
function laidOut(spec, rows, width, height) {
  const letters = Math.max(0, ...(spec.layer ?? []).map(({ encoding }) => encoding?.y?.axis?.title?.length ?? 0));
  for (let scale = 1; ; scale *= 1.1) {
    const whole = structuredClone(sized(spec, Math.round(width * scale), Math.round(height * scale)));
    whole.config ??= {};
    const lines = fitLegends(whole, width * scale);
    const fits = (lines < 3 || 15 * lines < 0.28 * height * scale) && 6 * letters + 16 < height * scale;
    if (fits || scale > 1.5)
      return { ...whole, datasets: Object.fromEntries(Object.entries(rows).map(([name, text]) => [name, JSON.parse(text)])) };
  }
}

// For a paper or a slide: dark on white in any theme, and without the trace of the last move.
async function save(vegaEmbed, feed, name, format, width, height) {
  const whole = laidOut(feed.get("spec"), { ...feed.get("rows"), trace: "[]" }, width, height);
  const options = { actions: false, renderer: "svg", tooltip: false };
  const embedded = await vegaEmbed(document.createElement("div"), { ...whole, background: "white" }, options);
  const picture =
    format === "svg"
      ? new Blob([await embedded.view.toSVG()], { type: "image/svg+xml" })
      : await embedded.view.toCanvas(3).then((canvas) => new Promise((done) => canvas.toBlob(done)));
  embedded.finalize();
  const href = URL.createObjectURL(picture);
  Object.assign(document.createElement("a"), { href, download: `${name}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// The marks whose tooltip says more than a name, in the order of their rows.
function described(mark) {
  const own = (item) => (Object.keys(item.tooltip ?? {}).length > 1 ? [item] : []);
  return mark.items.flatMap((item) => (item.items ? item.items.flatMap(described) : own(item)));
}

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

async function render({ model, el }) {
  const [box, plot, foot, caption, tools, readout] = ["box", "plot", "foot", "caption", "tools", "readout"].map((name) =>
    element("div", { className: `tz-${name}` }),
  );
  const name = model.get("name").replaceAll(/[-_]/g, " ");
  Object.assign(el, { role: "group", ariaLabel: `Chart: ${name}` });
  Object.assign(box, { role: "img", tabIndex: 0 });
  readout.ariaLive = "polite";
  box.append(plot);
  foot.append(tools, caption, readout);
  el.append(box, foot);
  el.ariaBusy = "true";
  const [feed, bundle] = await Promise.all([modelOf(model, "feed"), modelOf(model, "bundle")]);
  let drawn = {};
  let busy = false;
  let again = false;

  async function paint() {
    if (caption.title !== feed.get("caption")) {
      caption.textContent = caption.title = feed.get("caption");
      box.ariaLabel = `${caption.title} The arrow keys read its values.`;
    }
    point(null);
    if (!feed.get("spec") || !box.clientWidth || !box.clientHeight) return;
    const { vegaEmbed } = await (globalThis.timezeroVega ??= unpack(bundle));
    const [spec, rows, theme] = [feed.get("spec"), feed.get("rows"), themeOf(el)];
    const [width, height] = [box.clientWidth, box.clientHeight];
    const look = JSON.stringify([width, height, theme]);
    if (!width || !height) return;
    if (spec !== drawn.spec || look !== drawn.look) {
      const whole = laidOut(spec, rows, width, height);
      whole.config = { ...themed(whole.config, theme), aria: false }; // The box has one name for it all.
      delete whole.background;
      drawn.embedded?.finalize();
      drawn = {};
      const tooltip = { theme: document.body.dataset.jpThemeLight === "false" ? "dark" : "light" };
      const embedded = await vegaEmbed(plot, whole, { actions: false, renderer: "svg", tooltip });
      drawn = { spec, look, embedded, names: new Set(embedded.vgSpec.data.map((data) => data.name)) };
    } else if (rows !== drawn.rows) {
      const { view } = drawn.embedded;
      const isNew = (name) => drawn.names.has(name) && rows[name] !== drawn.rows[name];
      for (const name of Object.keys(rows).filter(isNew)) view.data(name, JSON.parse(rows[name]));
      await view.resize().runAsync();
    }
    drawn.rows = rows;
    shrinkToFit(width, height);
    el.vegaView = drawn.embedded.view;
    el.dispatchEvent(new CustomEvent("tz-painted", { bubbles: true }));
  }

  // Facets cannot be fitted exactly, and a long label would be cut off.
  function shrinkToFit(width, height) {
    const svg = plot.querySelector("svg");
    const scale = Math.min(1, width / svg.width.baseVal.value, height / svg.height.baseVal.value);
    plot.style.transform = scale < 1 ? `scale(${scale})` : "";
  }

  async function schedule() {
    again = true;
    if (busy) return;
    busy = true;
    el.ariaBusy = "true";
    while (again) {
      again = false;
      try {
        await paint();
      } catch (error) {
        drawn = {};
        plot.textContent = `This chart could not be drawn: ${error.message}`;
        console.error(error);
      }
    }
    busy = false;
    el.ariaBusy = "false";
  }

  function tool(text, label, action) {
    const made = element("button", { type: "button", textContent: text, title: label, ariaLabel: label });
    made.addEventListener("click", action);
    return tools.appendChild(made);
  }

  // The view around the chart is what is enlarged, so that it is dimmed or hidden there as it would be here.
  let uncover;
  function enlarge() {
    const view = el.closest(".tz-view") ?? el;
    if (uncover) uncover = void uncover();
    else uncover = cover(view, enlarge);
    zoomer.textContent = uncover ? "Close" : "Enlarge";
    zoomer.title = zoomer.ariaLabel = `${zoomer.textContent} the chart of ${name}`;
    zoomer.focus({ preventScroll: true });
  }
  const zoomer = tool("Enlarge", `Enlarge the chart of ${name}`, enlarge);
  for (const format of ["PNG", "SVG"])
    tool(format, `Save the chart of ${name} as ${format}`, async () => {
      const { vegaEmbed } = await globalThis.timezeroVega;
      const size = [Math.max(box.clientWidth, 620), Math.max(box.clientHeight, 400)];
      await save(vegaEmbed, feed, model.get("name"), format.toLowerCase(), ...size);
    });

  // A tooltip belongs to the page, and would lie under a chart that covers it.
  plot.addEventListener("pointermove", () => {
    const tip = document.getElementById("vg-tooltip-element");
    if (tip) tip.popover = globalThis.timezeroCovers?.length ? "manual" : null;
    if (tip?.popover) tip.togglePopover(true);
  });

  // The keyboard steps through what the tooltips say.
  let place = null;
  function point(to) {
    if (place === null && to === null) return;
    plot.querySelector(".tz-pointed")?.classList.remove("tz-pointed");
    const items = to === null || !drawn.embedded ? [] : described(drawn.embedded.view.scenegraph().root);
    place = items.length ? (to + items.length) % items.length : null;
    const item = items[place];
    item?._svg?.classList.add("tz-pointed");
    readout.textContent = Object.entries(item?.tooltip ?? {}).map((pair) => pair.join(": ")).join(", ");
  }
  box.addEventListener("blur", () => point(null));
  box.addEventListener("keydown", (event) => {
    const step = { ArrowRight: 1, ArrowLeft: -1, ArrowDown: 10, ArrowUp: -10 }[event.key];
    const to = step ? (place === null ? Math.min(0, Math.sign(step)) : place + step) : { Home: 0, End: -1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    point(to);
  });

  const size = new ResizeObserver(schedule);
  size.observe(box);
  // A theme's style sheet can arrive after its name is set.
  const theme = new MutationObserver(schedule);
  theme.observe(document.body, { attributeFilter: ["data-jp-theme-name", "data-jp-theme-light"] });
  document.addEventListener("load", schedule, true);
  feed.on("change", schedule);
  return () => {
    uncover?.();
    size.disconnect();
    theme.disconnect();
    document.removeEventListener("load", schedule, true);
    feed.off("change", schedule);
    drawn.embedded?.finalize();
  };
}

export default { render };

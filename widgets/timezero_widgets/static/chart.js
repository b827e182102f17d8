// Draws a Feed (chart.py). A new spec, size or theme embeds the chart again; new rows only repaint it.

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

async function render({ model, el }) {
  const [box, plot, caption] = ["tz-box", "tz-plot", "tz-caption"].map((className) =>
    Object.assign(document.createElement("div"), { className }),
  );
  box.append(plot);
  el.append(box, caption);
  el.ariaBusy = "true";
  const [feed, bundle] = await Promise.all([modelOf(model, "feed"), modelOf(model, "bundle")]);
  let drawn = {};
  let busy = false;
  let again = false;

  async function paint() {
    caption.textContent = caption.title = feed.get("caption");
    if (!feed.get("spec") || !box.clientWidth || !box.clientHeight) return;
    const { vegaEmbed } = await (globalThis.timezeroVega ??= unpack(bundle));
    const [spec, rows, theme] = [feed.get("spec"), feed.get("rows"), themeOf(el)];
    const [width, height] = [box.clientWidth, box.clientHeight];
    const look = JSON.stringify([width, height, theme]);
    if (!width || !height) return;
    if (spec !== drawn.spec || look !== drawn.look) {
      const whole = structuredClone({ ...sized(spec, width, height), datasets: rows });
      whole.config = themed(whole.config ?? {}, theme);
      delete whole.background;
      drawn.embedded?.finalize();
      drawn = {};
      const tooltip = { theme: document.body.dataset.jpThemeLight === "false" ? "dark" : "light" };
      const embedded = await vegaEmbed(plot, whole, { actions: false, renderer: "svg", tooltip });
      drawn = { spec, look, embedded, names: new Set(embedded.vgSpec.data.map((data) => data.name)) };
    } else if (rows !== drawn.rows) {
      const { view } = drawn.embedded;
      for (const name in rows) if (drawn.names.has(name)) view.data(name, structuredClone(rows[name]));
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

  const size = new ResizeObserver(schedule);
  size.observe(box);
  // A theme's style sheet can arrive after its name is set.
  const theme = new MutationObserver(schedule);
  theme.observe(document.body, { attributeFilter: ["data-jp-theme-name", "data-jp-theme-light"] });
  document.addEventListener("load", schedule, true);
  feed.on("change", schedule);
  return () => {
    size.disconnect();
    theme.disconnect();
    document.removeEventListener("load", schedule, true);
    feed.off("change", schedule);
    drawn.embedded?.finalize();
  };
}

export default { render };

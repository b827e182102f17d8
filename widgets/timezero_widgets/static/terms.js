// The glossary's terms explain themselves. GLOSSARY is words/glossary.py, as {name, meaning, phrases, labels}.
// Only text nodes are read and written, so no text can turn into markup.

const PROSE = ".widget-html-content, .tz-caption, .widget-checkbox label > span, .widget-radio-box label";
const USERS_OWN = "pre, code, svg, a, .tz-view-first-rows, .tz-file-name, .tz-pin, .tz-way-back, .tz-status";
const COLUMN_NAMES = ".tz-ticks:not(.tz-choice *), .tz-view-baseline td, .tz-view-by-strategy td";
const CHART_WORDS = ".role-axis-title text, .role-legend-title text, .role-legend-label text, .role-title text";
const HOVER_DELAY = 350;

const SPELLINGS = GLOSSARY.flatMap((term) => term.phrases.map((phrase) => ({ term, phrase })));
SPELLINGS.sort((one, other) => other.phrase.length - one.phrase.length);
const asPattern = ({ phrase }) => `(${phrase.replace(/[.+?()[\]]/g, "\\$&").replace("*", "\\p{L}*")}s?)`;
// What stands in quotes is a name that the user gave: it is matched first, and passed over.
const FINDER = new RegExp(
  `(?<![\\p{L}\\p{N}_])(?:'[^']*'|${SPELLINGS.map(asPattern).join("|")})(?![\\p{L}\\p{N}_])`,
  "giu",
);
const LABELS = new Map(GLOSSARY.flatMap((term) => term.labels.map((label) => [label, term])));

function termsIn(text) {
  const whole = text.trim();
  if (LABELS.has(whole)) return [{ term: LABELS.get(whole), start: text.indexOf(whole), length: whole.length }];
  return [...text.matchAll(FINDER)].flatMap((match) => {
    const spelling = SPELLINGS[match.slice(1).findIndex(Boolean)];
    return spelling ? [{ term: spelling.term, start: match.index, length: match[0].length }] : [];
  });
}

function markTerms(node, marked, isStop) {
  const [text, line] = [node.data, document.createElement("tz-words")]; // One child, as the text was.
  let done = 0;
  for (const { term, start, length } of termsIn(text)) {
    if (marked.has(term)) continue;
    const mark = Object.assign(document.createElement("tz-term"), { tzTerm: term, role: "term" });
    mark.textContent = text.slice(start, start + length);
    if (isStop) mark.tabIndex = 0;
    line.append(text.slice(done, start), mark);
    marked.add(term);
    done = start + length;
  }
  if (!done) return;
  line.append(text.slice(done));
  node.replaceWith(line);
}

// Each term is marked once in a block. In a control's label it is no Tab stop, since the control explains it.
function markEverything(panel) {
  for (const block of all(panel, PROSE)) {
    if (block.tzRead === block.firstChild || !inSight(block)) continue;
    const [walker, nodes, marked] = [document.createTreeWalker(block, NodeFilter.SHOW_TEXT), [], new Set()];
    while (walker.nextNode()) nodes.push(walker.currentNode);
    for (const node of nodes)
      if (!node.parentElement.closest(`${USERS_OWN}, ${COLUMN_NAMES}, tz-words`))
        markTerms(node, marked, !block.closest("label, .tz-label"));
    block.tzRead = block.firstChild;
  }
}

// The terms that belong to an element, and its own tooltip if that says more than its text.
function explanationOf(element) {
  if (element.tzTerm) {
    const titled = element.closest("[title]");
    return [[element.tzTerm], titled?.title === wordsOf(titled) ? "" : titled?.title];
  }
  let texts = [];
  if (element.matches(".tz-box")) texts = all(element, CHART_WORDS).map(wordsOf);
  else if (element.matches("button, text")) texts = [wordsOf(element)];
  else if (element.matches(CONTROLS)) {
    const own = element.closest(`${COLUMN_NAMES}, .tz-pin`) ? null : element.closest("label");
    texts = [labelOf(element), own, element.selectedOptions?.[0]].map(wordsOf);
  }
  const terms = new Set(texts.flatMap(termsIn).map(({ term }) => term));
  const isWorked = element.matches(`button, ${CONTROLS}`);
  const tip = isWorked ? tipOf(element) || labelOf(element)?.querySelector("[title]")?.title : "";
  return [[...terms], texts.includes(tip) ? "" : tip];
}

function explainTerms(panel, signal) {
  const tip = Object.assign(document.createElement("div"), { className: "tz-tip", role: "tooltip", popover: "manual" });
  let [pointed, lifted, timer, isByKey] = [null, [], 0, false];

  function hide() {
    clearTimeout(timer);
    tip.remove();
  }

  function show(element, [terms, more]) {
    hide();
    if (!element.isConnected || !(terms.length || more)) return;
    const line = (...parts) => tip.appendChild(document.createElement("p")).append(...parts);
    tip.replaceChildren();
    for (const { name, meaning } of terms)
      line(Object.assign(document.createElement("b"), { textContent: `${name}. ` }), meaning);
    if (more) line(more);
    panel.append(tip);
    tip.showPopover?.();
    const at = (element.closest(".widget-radio-box, .tz-ticks") ?? element).getBoundingClientRect();
    const [left, below] = [Math.min(at.left, innerWidth - tip.offsetWidth - 8), at.bottom + 6];
    const top = below + tip.offsetHeight < innerHeight ? below : at.top - tip.offsetHeight - 6;
    Object.assign(tip.style, { left: `${Math.max(left, 8)}px`, top: `${Math.max(top, 8)}px` });
  }

  function point(element) {
    if (element === pointed) return;
    hide();
    for (const holder of lifted.splice(0)) [holder.title, holder.tzTitle] = [holder.title || holder.tzTitle, ""];
    if (!(pointed = element)) return;
    const explanation = explanationOf(element);
    if (!explanation[0].length) return; // The browser shows a plain tooltip well enough.
    const titled = element.closest("[title]");
    if (titled?.title && panel.contains(titled)) {
      [titled.tzTitle, titled.title] = [titled.title, ""]; // Or the browser would show it on top.
      lifted.push(titled);
    }
    timer = setTimeout(show, HOVER_DELAY, element, explanation);
  }

  function focused({ target }) {
    const [terms, more] = explanationOf(target);
    const error = wordsOf(target.closest(".tz-field")?.querySelector(":scope > .tz-error"));
    const said = [error, ...terms.map(({ name, meaning }) => `${name}: ${meaning}`), more].filter(Boolean);
    setAttributes(target, { "aria-description": said.join(" ") || null });
    if (isByKey) requestAnimationFrame(() => target === document.activeElement && show(target, [terms, more]));
  }

  function pressed(event) {
    isByKey = event.key === "Tab" || event.key.startsWith("Arrow") || ["Home", "End"].includes(event.key);
    if (event.key !== "Shift") hide();
  }

  const on = (target, type, act) => target.addEventListener(type, act, { signal, capture: true });
  on(panel, "pointerover", ({ target, buttons }) => {
    point(buttons ? null : target.closest(`tz-term, button, select, ${CHART_WORDS}`));
  });
  on(panel, "pointerleave", ({ target }) => target === panel && point(null));
  on(panel, "focusin", focused);
  on(panel, "focusout", hide);
  on(panel, "change", ({ target }) => isByKey && target.matches("select") && focused({ target }));
  on(window, "pointerdown", () => hide((isByKey = false)));
  on(window, "wheel", hide);
  on(window, "keydown", pressed);
}

"""A walk through every tab and sheet of a panel, and axe-core's verdict on what it shows.

`python -m browser.tour FOLDER [EXAMPLE]`, from `tests`, saves contact sheets of the walk in both themes, at
1280 × 720 and 1920 × 1080.
"""

import sys
from io import BytesIO
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from axe_playwright_python.sync_playwright import Axe

from browser.harness import open_lab

_RULES = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "best-practice"]
_AUDIT = """async ([selector, options]) => {
  // JupyterLab's body has no height, so axe-core would take all text for clipped and judge no contrast.
  document.body.style.height = "100vh";
  const include = [...document.querySelectorAll(selector)];
  const { violations } = await axe.run(
    { include, exclude: [".tz-plot svg > g"] },
    { ...options, resultTypes: ["violations"], selectors: false });
  document.body.style.height = "";
  return violations.flatMap(({ id, nodes }) => nodes.map(
    (node) => `${id}: ${node.html.slice(0, 200)} ${node.failureSummary}`));
}"""
_DARKEN = """async () => {
  if (!globalThis.darkTheme) {
    const address = "/lab/api/themes/@jupyterlab/theme-dark-extension/index.css";
    const variables = await (await fetch(address)).text();
    (globalThis.darkTheme = new CSSStyleSheet()).replaceSync(variables);
  }
  document.adoptedStyleSheets.push(darkTheme);
}"""


def audit(notebook, selector=".tz", rules=None):
    """What axe-core finds wrong within `selector`: under WCAG 2.1 AA and its best practices, or `rules`."""
    page = notebook.page
    if not page.evaluate("'axe' in globalThis"):
        page.evaluate(Axe().axe_script)
    chosen = {"type": "rule", "values": rules} if rules else {"type": "tag", "values": _RULES}
    # Landmarks and the order of headings are the notebook's.
    others = {} if rules else {name: {"enabled": False} for name in ("region", "heading-order")}
    return page.evaluate(_AUDIT, [selector, {"runOnly": chosen, "rules": others}])


def audit_both_themes(notebook, selector=".tz"):
    """The full audit in the light theme, and then that of colours in the dark one.

    A real change of theme redraws every chart, so the dark theme's style sheet is laid over the page.
    """
    page = notebook.page
    found = audit(notebook, selector)
    page.evaluate(_DARKEN)
    found += [f"dark {fault}" for fault in audit(notebook, selector, ["color-contrast"])]
    page.evaluate("() => document.adoptedStyleSheets.pop()")
    return found


def labels(notebook, strip):
    return [text.strip() for text in notebook.page.locator(f"{strip} button:visible").all_inner_texts()]


def unfold(notebook):
    """Open every fold in sight."""
    closed = notebook.page.locator(".tz-fold-heading:not(.tz-open):visible")
    while closed.count():
        closed.evaluate_all("(headings) => headings.forEach((heading) => heading.click())")
        notebook.settle()


def tabs(notebook):
    """Turn to each tab, and give its name. A panel without tabs gives one empty name."""
    for tab in labels(notebook, ".tz-tabs") or [""]:
        if tab:
            notebook.tab(tab)
        yield tab


def sheets(notebook, skip=()):
    """Turn to each sheet of the open tab, and give its name."""
    for sheet in labels(notebook, ".tz-sheet-tabs") or [""]:
        if sheet not in skip:
            if sheet:
                notebook.sheet(sheet)
            yield sheet


def contact_sheets(notebook, folder, name, themes=("Light", "Dark"), sizes=((1280, 720), (1920, 1080))):
    """Save the open panel's every sheet, six to a picture."""
    from PIL import Image

    for theme, (width, height) in product(themes, sizes):
        notebook.page.set_viewport_size({"width": width, "height": height})
        notebook.theme(theme)
        shots = []
        for _ in tabs(notebook):
            for _ in sheets(notebook):
                notebook.page.mouse.move(0, 0)
                box = notebook.page.locator(".tz").first.bounding_box()
                shots.append(Image.open(BytesIO(notebook.page.screenshot(clip=box))))
        across, down = shots[0].size
        for start in range(0, len(shots), 6):
            group = shots[start : start + 6]
            sheet = Image.new("RGB", (2 * across + 8, (len(group) + 1) // 2 * (down + 8)), "grey")
            for place, shot in enumerate(group):
                sheet.paste(shot, (place % 2 * (across + 8), place // 2 * (down + 8)))
            sheet.save(Path(folder, f"{name}-{theme.lower()}-{width}-{start // 6 + 1}.png"))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as home, open_lab(Path(home)) as lab:
        lab.run("from timezero_widgets import Workbench; Workbench()")
        for example in sys.argv[2:3]:
            lab.page.locator(".tz-examples select").select_option(label=example)
            lab.settle()
        contact_sheets(lab, sys.argv[1], "workbench")

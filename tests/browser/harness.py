"""Real JupyterLab in headless Chromium, with every request to the outside blocked."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

TIMEOUT = 120
PROGRAM = (sys.executable, "-c", "import sys; from timezero.cli import main; sys.exit(main())")
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_SCRATCH = "scratch.ipynb"
_EMPTY = {
    "cells": [dict(cell_type="code", id="a", metadata={}, source="", outputs=[], execution_count=None)],
    "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
    "nbformat": 4,
    "nbformat_minor": 5,
}
_PANEL = "jupyterapp.shell.currentWidget"
_KERNEL = f"{_PANEL}.sessionContext.session.kernel"
_THREADS = "[t for t in __import__('threading').enumerate() if t.name.startswith('timezero ')]"
_JOIN = f"[t.name for t in {_THREADS} if t.join({TIMEOUT}) or t.is_alive()]"

# Counts the widgets' messages, and keeps those that the kernel has yet to finish with.
_WATCH = f"""() => {{
  globalThis.traffic = {{ count: 0, pending: new Set() }};
  if (globalThis.watched === {_KERNEL}) return;
  (globalThis.watched = {_KERNEL}).anyMessage.connect((_, {{ msg, direction }}) => {{
    const type = msg.header.msg_type;
    if (type.startsWith("comm_")) traffic.count++;
    if (type === "comm_msg" && direction === "send") traffic.pending.add(msg.header.msg_id);
    if (msg.content.execution_state === "idle") traffic.pending.delete(msg.parent_header.msg_id);
  }});
}}"""
# Without a graphics card, the splash screen's animation costs as much as the rest of loading the page.
_NO_SPLASH = """const sheet = new CSSStyleSheet();
sheet.replaceSync("#jupyterlab-splash * { display: none !important }");
document.adoptedStyleSheets.push(sheet);"""
_SET_CELLS = f"""(sources) => {{
  const {{ sharedModel }} = {_PANEL}.model;
  sharedModel.deleteCellRange(1, sharedModel.cells.length);
  sharedModel.cells[0].setSource(sources[0]);
  sharedModel.insertCells(1, sources.slice(1).map((source) => ({{ cell_type: "code", source }})));
}}"""
_LOADED = """() => ![...document.querySelectorAll(".jp-OutputArea-output")].some(
  (output) => output.firstChild?.data === "Loading widget...")
  && !document.querySelector(".tz:not([role])")"""
_AT_REST = """() => !traffic.pending.size && [...document.querySelectorAll(".tz-chart")].every(
  (chart) => !chart.offsetParent || chart.ariaBusy === "false")"""
_STILL = f"""async (count) => {{
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done, 30)));
  return traffic.count === count && ({_AT_REST})();
}}"""
_MARKS = """(chart, type) => {
  const found = [];
  const visit = (mark) => {
    for (const item of mark.items) {
      if (mark.marktype === type && mark.role === "mark")
        found.push({ ...item.datum, _x: item.x, _y: item.y });
      item.items?.forEach(visit);
    }
  };
  visit(chart.vegaView.scenegraph().root);
  return found;
}"""


def find_chromium():
    names = [os.environ.get("TIMEZERO_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@contextmanager
def serve(home, command="lab", program=PROGRAM):
    """Run `timezero lab` or `timezero app` with all its files under `home`, and give its address."""
    folders = ("CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR")
    environment = {**os.environ, **{f"JUPYTER_{name}": str(home / name.lower()) for name in folders}}
    environment["IPYTHONDIR"] = str(home / "ipython")
    (home / "config_dir").mkdir(parents=True, exist_ok=True)
    settings = {"LabApp": {"expose_app_in_browser": True}}
    (home / "config_dir" / "jupyter_server_config.json").write_text(json.dumps(settings))
    line = [*program, command, "notebooks", "--port", "0", "--no-browser"]
    log = home / "server.log"
    with log.open("w") as output:
        server = subprocess.Popen(line, cwd=home, env=environment, stdout=output, stderr=output)
    try:
        yield _address_once_listening(server, log)
    finally:
        server.terminate()
        try:
            server.wait(20)
        except subprocess.TimeoutExpired:
            server.kill()


def _address_once_listening(server, log):
    from socket import create_connection

    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline and server.poll() is None:
        if found := re.search(r"http://127\.0\.0\.1:(\d+)\S*", log.read_text()):
            try:
                create_connection(("127.0.0.1", int(found[1]))).close()
                return found[0]
            except OSError:
                pass
        time.sleep(0.1)
    raise RuntimeError(f"The server did not start:\n{log.read_text()}")


@contextmanager
def open_browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def new_page(browser, address, scale=1):
    """A page of 1280 × 720 that can reach that server alone, and the list of what goes wrong on it."""
    problems, own = [], re.escape(urlsplit(address).netloc)

    def refuse(route):
        problems.append(f"request to {route.request.url}")
        route.abort()

    def logged(message):
        if message.type == "error" and "blob:" in message.location["url"]:  # The panels' own scripts.
            problems.append(message.text)

    with browser.new_page(viewport={"width": 1280, "height": 720}, device_scale_factor=scale) as page:
        page.set_default_timeout(TIMEOUT * 1000)
        page.route(re.compile(rf"^https?://(?!{own}/)"), refuse)
        page.on("console", logged)
        page.add_init_script(_NO_SPLASH)
        yield page, problems


@contextmanager
def open_lab(home, scale=1, program=PROGRAM):
    """A `Notebook` in a JupyterLab of its own, which ends with the block."""
    with (
        serve(home, program=program) as address,
        open_browser() as browser,
        new_page(browser, address, scale) as (page, problems),
    ):
        yield Notebook(page, problems, address, home / "notebooks")


class Notebook:
    """Works the panels as a user does. Each action returns once the kernel and the charts are at rest.

    A control is named by its protocol key (`"trial.eligible"`) or display option (`"horizon"`), and a view
    by the name given to its `ChartView` or `TextView`. `folder` is the kernel's working directory.
    """

    def __init__(self, page, problems, address, folder):
        self.page, self.problems, self.address, self.folder = page, problems, address, folder
        self.panel = page.locator(".tz")
        self._name = None

    def open(self, name):
        """Load a notebook of `folder`, with a kernel of its own, and run nothing."""
        if self._name:
            self.page.evaluate(
                f"async () => {{ {_PANEL}.model.dirty = false; await {_PANEL}.sessionContext.shutdown() }}"
            )
        self.page.goto(self.address.replace("workbench.ipynb", name))
        self._name = name
        self._await_kernel()

    def _await_kernel(self):
        self.page.wait_for_function(
            f"() => globalThis.{_PANEL.replace('.', '?.')}?.sessionContext?.session?.kernel?.connectionStatus"
            " === 'connected' && !document.querySelector('#jupyterlab-splash')"
        )
        self.page.evaluate(_WATCH)
        self.value("0")

    def run(self, *cells):
        """Run these as the only cells of a scratch notebook."""
        if self._name is None:
            (self.folder / _SCRATCH).write_text(json.dumps(_EMPTY))
            self.open(_SCRATCH)
        elif self._name != _SCRATCH:
            self._make_scratch()
        self.page.evaluate(_SET_CELLS, cells)
        self.run_all()

    def _make_scratch(self):
        """Go on in the open notebook under another name, which spares a page and a kernel."""
        original = self.folder / self._name
        content = original.read_bytes()
        (self.folder / _SCRATCH).unlink(missing_ok=True)
        self.page.evaluate(f"async (name) => {{ await {_PANEL}.context.rename(name) }}", _SCRATCH)
        original.write_bytes(content)
        self._name = _SCRATCH

    def run_cell(self, index, code=None):
        """Run one cell again, with new code if any is given."""
        self.page.evaluate(
            f"""([index, code]) => {{
              const {{ content, model }} = {_PANEL};
              if (code !== null) model.sharedModel.cells[index].setSource(code);
              content.deselectAll();
              content.activeCellIndex = index;
            }}""",
            [index, code],
        )
        self._execute("notebook:run-cell")

    def run_all(self):
        self._execute("notebook:run-all-cells")

    def _execute(self, command):
        self.command(command)
        errors = self.page.locator(".jp-OutputArea [data-mime-type='application/vnd.jupyter.stderr']")
        assert not (shown := [text for text in errors.all_inner_texts() if "Error" in text]), shown[0]
        self.page.wait_for_function(_LOADED)
        self.page.evaluate("() => document.querySelector('.jp-WindowedPanel-outer').scrollTo(0, 0)")
        self.settle()

    def command(self, name, **arguments):
        self.page.evaluate("async ([n, a]) => { await jupyterapp.commands.execute(n, a) }", [name, arguments])

    def restart(self):
        """Restart the kernel."""
        self.page.evaluate(f"async () => {{ await {_KERNEL}.restart() }}")
        self._await_kernel()

    def value(self, expression):
        """The value of a Python expression in the kernel, by way of JSON."""
        reply = self.page.evaluate(
            f"""async (value) => (await {_KERNEL}.requestExecute(
                {{ code: "", silent: true, user_expressions: {{ value }} }}).done).content""",
            f"__import__('IPython').display.Pretty(__import__('json').dumps({expression}))",
        )["user_expressions"]["value"]
        assert reply["status"] == "ok", f"{reply['ename']}: {reply['evalue']}"
        return json.loads(reply["data"]["text/plain"])

    def settle(self):
        """Wait for the widgets' messages, the threads named `timezero …`, and the charts."""
        while True:
            if not self.page.evaluate(_AT_REST):  # A wait costs far more than a look.
                self.page.wait_for_function(_AT_REST, polling=25)
            before = self.page.evaluate("traffic.count")
            assert not (stuck := self.value(_JOIN)), f"{stuck} did not finish"
            if self.page.evaluate(_STILL, before):
                return

    def field(self, key):
        return self.page.locator(f".tz-key-{re.sub(r'[^A-Za-z0-9_]', '-', key)}:visible")

    def view(self, name):
        return self.page.locator(f".tz-view-{name}:visible").first

    def click(self, label, within=".tz", index=0):
        """Press the button with this text: a link, a fold or a plain button."""
        text = re.compile(rf"^\s*{re.escape(label)}\s*$")
        self.page.locator(f"{within} button:visible").filter(has_text=text).nth(index).click()
        self.settle()

    def tab(self, label):
        self.click(label, ".tz-tabs")

    def sheet(self, label):
        self.click(label, ".tz-sheet-tabs")

    def fill(self, key, text):
        entry = self.field(key).locator("textarea, input[type=text]").first
        entry.fill(text)
        entry.press("Enter")
        self.settle()

    def select(self, key, label, wait=True):
        """Choose from a drop-down list or among radio buttons."""
        field = self.field(key).first
        field.wait_for()
        if field.locator("select").count():
            field.locator("select").select_option(label=label)
        else:
            field.locator(".widget-radio-box label").filter(has_text=label).first.click()
        if wait:
            self.settle()

    def tick(self, key, label=None):
        """Toggle a tick box: the control's only one, or that with this label."""
        boxes = self.field(key).locator(".widget-checkbox")
        if label:
            boxes = boxes.filter(has=self.page.get_by_text(label, exact=True))
        boxes.first.locator("input").click()
        self.settle()

    def drag(self, key, *stops, steps=1):
        """Drag a slider through `stops`, each a fraction of its length, without waiting on the way."""
        handle = self.field(key).locator(".noUi-handle").last
        handle.hover()
        track = self.field(key).locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        for stop in stops:
            self.page.mouse.move(track["x"] + stop * track["width"], track["y"], steps=steps)
        self.page.mouse.up()
        self.settle()

    def slide(self, key, value):
        """Put a slider at an exact value, by typing into its readout."""
        readout = self.field(key).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")
        self.settle()

    def text(self, name):
        return self.view(name).inner_text().strip()

    def marks(self, name, kind="line"):
        """The row behind each drawn mark of a Vega kind (`line`, `rect`, `symbol`), with `_x` and `_y`."""
        return self.view(name).locator(".tz-chart").evaluate(_MARKS, kind)

    def theme(self, name):
        """`"Light"` or `"Dark"`."""
        self.command("apputils:change-theme", theme=f"JupyterLab {name}")
        self.page.wait_for_function(
            f"document.body.dataset.jpThemeName === 'JupyterLab {name}'"
            " && !document.querySelector('#jupyterlab-splash')"
        )
        self.settle()

    def screenshot(self, path):
        self.page.screenshot(path=path)

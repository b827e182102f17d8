"""From a move of the truncation slider to painted charts, in real JupyterLab under Chromium.

It is set against a bare round trip in the same kernel and page: a slider whose every move sends ready-made
rows to the same chart of risks. Moves of the two alternate. Exits with 1 if the target is missed.
"""

import sys
from argparse import ArgumentParser
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser.harness import open_lab

MOST_RATIO = 2
WARM_UP = 3
CELL = """
import ipywidgets as w
from timezero.display.charts.incidence import risks_figure
from timezero_widgets import Workbench
from timezero_widgets.chart import Chart

workbench = Workbench()
result = workbench.result
other = result.emulator.emulate(result.protocol.change({"weights.truncate": [0.5, 99.5]}))
figures = [risks_figure(result), risks_figure(other)]
slider, chart = w.FloatSlider(100, min=90, max=100, step=0.1), Chart()
slider.observe(lambda _: (figures.reverse(), chart.show(figures[0])), "value")
chart.show(figures[0])
bare = w.VBox([slider, chart], _dom_classes=["bare"])
bare.layout = dict(width="420px", height="380px")
display(workbench, bare)
"""
# The clock stops after the frame in which the last of the charts was painted.
MOVE = """async ([slider, value, charts]) => {
  const painted = charts.map((chart) => new Promise((done) =>
    document.querySelector(chart).addEventListener("tz-painted", done, { once: true })));
  const start = performance.now();
  document.querySelector(`${slider} .noUi-target`).noUiSlider.set(value);
  await Promise.all(painted);
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - start;
}"""
SIDES = {
    "bare round trip": (".bare", [".bare"]),
    "workbench": (".tz-key-truncation", [".tz-view-risks", ".tz-view-weights"]),
}


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=20, choices=range(1, 90), metavar="1..89")
    moves = parser.parse_args().moves
    times: dict[str, list[float]] = {name: [] for name in SIDES}
    with TemporaryDirectory() as home, open_lab(Path(home)) as notebook:
        notebook.page.set_viewport_size({"width": 1280, "height": 1500})  # Both are on screen.
        notebook.run(CELL)
        notebook.value("bare.add_class('tz') and 0")  # Only now, or it would be waited for as a panel.
        notebook.tab("Weights")
        for move in range(WARM_UP + moves):  # Each percentile is new, so no answer comes from a cache.
            for name, (slider, charts) in SIDES.items():
                times[name].append(notebook.page.evaluate(MOVE, [slider, 99.4 - move / 10, charts]))
                notebook.settle()
    bare, workbench = medians = [median(each[WARM_UP:]) for each in times.values()]
    for name, middle in zip(times, medians, strict=True):
        print(f"{name:16} median {middle:4.0f} ms, slowest {max(times[name][WARM_UP:]):4.0f} ms")
    print(f"ratio {workbench / bare:.1f} (target: at most {MOST_RATIO}), over {moves} moves")
    return int(workbench > MOST_RATIO * bare)


if __name__ == "__main__":
    sys.exit(main())

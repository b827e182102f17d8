"""From a protocol to the Python that reproduces its result."""

from timezero.analysis.workspace.fingerprints import Fingerprint
from timezero.base.literals import spelt
from timezero.protocol import Protocol
from timezero.protocol.learners import PYTHON


def python_code(
    protocol: Protocol, *, data: str | None = None, fingerprint: Fingerprint | None = None
) -> str:
    """A script that leaves `result`.

    `data` is an expression that gives the frame; without it the script expects a variable `data`. With a
    `fingerprint` the script stops if the data are not the same.
    """
    source = f"data = {data}" if data else "# `data` is the frame that was analysed."
    return f"import timezero as tz\n\n{source}\n{analysis_code(protocol, fingerprint)}"


def analysis_code(protocol: Protocol, fingerprint: Fingerprint | None) -> str:
    """The lines that follow those which make `data`."""
    lines = []
    if fingerprint is not None:
        check = f"tz.workspace.fingerprint(data).digest == {spelt(fingerprint.digest)}"
        lines.append(f'assert {check}, "The data have changed"')
    learners = [
        *protocol.estimate.learners,
        *(x for m in protocol.weights.models.values() for x in m.learners),
    ]
    if any(learner.startswith(PYTHON) for learner in learners):
        lines.append(f'# Put your own estimator in the place of each "{PYTHON}…" below.')
    sections = [
        f"    {key}={spelt(value, 4, len(key) + 2)},"
        for key, value in protocol.to_dict().items()
        if key != "format"
    ]
    lines += ["", "protocol = tz.Protocol(", *sections, ")", "result = tz.emulate(data, protocol)", ""]
    return "\n".join(lines)

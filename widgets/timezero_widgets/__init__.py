"""The panels: they edit a protocol and draw its result."""

from timezero_widgets.panels.data import DataPanel
from timezero_widgets.panels.emulation import EmulationPanel
from timezero_widgets.panels.estimand import EstimandPanel
from timezero_widgets.panels.missing_cause import MissingCausePanel
from timezero_widgets.panels.record import RecordPanel
from timezero_widgets.panels.results import ResultsPanel
from timezero_widgets.panels.sensitivity import SensitivityPanel
from timezero_widgets.panels.simulator import SimulatorPanel
from timezero_widgets.panels.trial import TargetTrialPanel
from timezero_widgets.panels.weights import WeightsPanel
from timezero_widgets.workbench import Workbench

__all__ = [
    "DataPanel",
    "EmulationPanel",
    "EstimandPanel",
    "MissingCausePanel",
    "RecordPanel",
    "ResultsPanel",
    "SensitivityPanel",
    "SimulatorPanel",
    "TargetTrialPanel",
    "WeightsPanel",
    "Workbench",
]

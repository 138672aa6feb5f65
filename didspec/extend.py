"""What a package needs to add a term of its own. docs/extending.md shows how.

`term` makes a whole backend from one function. The other names serve a backend that is written
stage by stage, as the built-in ones are.
"""

from didspec.backends.base.arguments import (
    COLUMN,
    FLAG,
    LABEL,
    POSITIVE,
    choice,
    either,
    number,
    several,
)
from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.scoring import Population, Score
from didspec.backends.base.signature import Signature, Starter, argument
from didspec.backends.shared.effects import Effect
from didspec.backends.shared.event_study.exhibits import event_panel, event_table
from didspec.backends.shared.event_study.study import EventStudy
from didspec.backends.shared.from_influences import term
from didspec.backends.shared.panel.adoption import read_adoption
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.wording import describe, estimate_row
from didspec.cautions import WarningCode
from didspec.data.simulated import SimulatedDesign
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import DataError, EstimationError, SpecError
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.language.clock import Clock
from didspec.language.tree import Node
from didspec.results import Chart, Estimate, Findings, Layer, Outline, Panel, Table
from didspec.stats.factors import Factor

__all__ = [
    "COLUMN",
    "FLAG",
    "LABEL",
    "POSITIVE",
    "Backend",
    "Chart",
    "Clock",
    "Clustering",
    "Context",
    "DataError",
    "Effect",
    "ErrorDescription",
    "Estimate",
    "EstimationError",
    "EventStudy",
    "Factor",
    "Findings",
    "Interval",
    "Layer",
    "Method",
    "NoRoom",
    "Node",
    "Outline",
    "Panel",
    "PanelData",
    "Placebo",
    "Placebos",
    "Population",
    "Request",
    "Sample",
    "Score",
    "Signature",
    "SimulatedDesign",
    "SpecError",
    "Starter",
    "Table",
    "Uncertainty",
    "WarningCode",
    "argument",
    "choice",
    "describe",
    "either",
    "estimate_row",
    "event_panel",
    "event_table",
    "number",
    "read_adoption",
    "several",
    "term",
]

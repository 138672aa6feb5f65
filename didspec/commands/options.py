"""The commands' arguments and options, with their help."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from didspec.backends import registry

Spec = Annotated[
    Path, Argument(help="The YAML spec.", metavar="SPEC", show_default=False, readable=False)
]
Out = Annotated[
    Path | None,
    Option(
        metavar="DIR", help="The output folder; by default results/<spec name>/ beside the spec."
    ),
]
Data = Annotated[
    Path | None, Option(metavar="FILE", help="A data file to use in place of the spec's.")
]
Models = Annotated[
    list[str] | None,
    Option("--model", metavar="NAME", help="Only this model or grid. May be repeated."),
]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Changes the spec, as in inference.reps=199. May be repeated.",
    ),
]
Jobs = Annotated[int, Option(metavar="N", help="Local processes; -1 uses every core.")]
Scheduler = Annotated[
    str | None, Option(metavar="URL", help="The address of a Dask scheduler that you trust.")
]
Quiet = Annotated[bool, Option("--quiet", help="Print only errors and warnings.")]
Debug = Annotated[bool, Option("--debug", help="Show tracebacks.")]

Tolerance = Annotated[
    float | None, Option(min=0, max=1, metavar="X", help="Relative; by default 1e-7.")
]

SimulationDraws = Annotated[
    int | None, Option(metavar="N", help="Samples for each scenario; by default the spec's.")
]
SimulationOut = Annotated[
    Path | None,
    Option(metavar="DIR", help="By default results/<spec name>-simulation/ beside the spec."),
]

AuditDraws = Annotated[
    int | None, Option(metavar="N", help="Placebos for each model; by default the spec's, or 199.")
]
AuditOut = Annotated[
    Path | None,
    Option(metavar="DIR", help="By default results/<spec name>-audit/ beside the spec."),
]

StarterTerm = Annotated[
    str,
    Argument(metavar="[TERM]", help=f"The estimator: {', '.join(registry.TERMS)}, or a plugin's."),
]
StarterData = Annotated[
    Path | None, Option(metavar="FILE", help="Your data, whose columns the spec then lists.")
]
StarterOut = Annotated[
    Path, Option(metavar="FILE", help="Where to write it. It never overwrites a file.")
]
WarningName = Annotated[
    str | None, Argument(metavar="[CODE]", help="As it stands in brackets after a warning.")
]

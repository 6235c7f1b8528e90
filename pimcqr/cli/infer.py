"""`pimcqr infer`: questions for the network of a finished run, or of a table of probabilities."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pimcqr
from pimcqr.cli.arguments import Force
from pimcqr.errors import InputError
from pimcqr.files import check_outputs, write_outputs

if TYPE_CHECKING:
    from pimcqr.api.network import Network

_ANALYSES, _OUTPUT = "Analyses", "Output"


def _option(name: str, panel: str | None, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


def infer(
    source: Annotated[
        str, typer.Argument(metavar="RUN|STUDY", help="A finished run, or a study with --probabilities.")
    ],
    probabilities: Annotated[
        Path | None, _option("--probabilities", None, "Each component's name, lower, point, upper.", "TABLE")
    ] = None,
    given: Annotated[
        list[str] | None,
        _option("--given", None, "Evidence on a component or block; repeatable.", "NODE=failed|working"),
    ] = None,
    overrides: Annotated[
        list[str] | None, _option("--set", None, "Override a key of the study; repeatable.", "KEY=VALUE")
    ] = None,
    what_if: Annotated[bool, _option("--what-if", _ANALYSES, "Rank the failures of the top's members.")] = False,
    candidates: Annotated[
        list[str] | None, _option("--candidate", _ANALYSES, "Rank this node's failure instead; repeatable.", "NODE")
    ] = None,
    diagnose: Annotated[
        bool, _option("--diagnose", _ANALYSES, "Which components failed, given that the top or a --given node did.")
    ] = False,
    importance: Annotated[
        bool, _option("--importance", _ANALYSES, "Birnbaum, Fussell-Vesely, achievement and reduction worth.")
    ] = False,
    cut_sets: Annotated[
        int | None, _option("--cut-sets", _ANALYSES, "Minimal cut sets up to this size.", "ORDER")
    ] = None,
    dependence: Annotated[bool, _option("--dependence", _ANALYSES, "Which blocks shared heat defeats.")] = False,
    margins: Annotated[
        float | None, _option("--margins", _ANALYSES, "The limits needed for this reliability, such as 0.999.", "R")
    ] = None,
    drivers: Annotated[
        bool, _option("--drivers", _ANALYSES, "Which conditions, parameters, modes and powers the risk comes from.")
    ] = False,
    as_json: Annotated[bool, _option("--json", _OUTPUT, "Print JSON, in the form of results.json.")] = False,
    rows: Annotated[
        int, typer.Option("--rows", min=0, help="Rows printed in each table; 0 for all.", rich_help_panel=_OUTPUT)
    ] = 25,
    csv: Annotated[Path | None, _option("--csv", _OUTPUT, "Write the nodes and each analysis here.", "DIR")] = None,
    bif: Annotated[Path | None, _option("--bif", _OUTPUT, "Write the Bayesian network.", "FILE")] = None,
    open_psa: Annotated[Path | None, _option("--open-psa", _OUTPUT, "Write the fault tree as XML.", "FILE")] = None,
    force: Force = False,
) -> None:
    """Query the reliability network of a finished run, or of a table of component probabilities."""
    # Imported here so that the other commands, and --help, do not wait for numpy.
    from rich.console import Console

    from pimcqr.cli.infer_analyses import Analyses
    from pimcqr.cli.printing import print_listings, print_warnings
    from pimcqr.io.tables import csv_text
    from pimcqr.reliability.exchange.flat import flatten

    evidence = _evidence(given or [])
    unconditional = {
        "--importance": importance,
        "--cut-sets": cut_sets is not None,
        "--dependence": dependence,
        "--margins": margins is not None,
        "--drivers": drivers,
        "--bif": bif,
        "--open-psa": open_psa,
    }
    if evidence and (flags := [flag for flag, asked in unconditional.items() if asked]):
        raise InputError(f"{', '.join(flags)} cannot take evidence into account. Ask again without --given.")

    if drivers and probabilities:
        raise InputError("--drivers needs a run's samples, which a table of probabilities does not have. Give a run.")

    network, remarks = _network(source, probabilities, overrides or [])
    analyses = Analyses(network, evidence)
    analyses.results["warnings"] += remarks
    if what_if or candidates:
        analyses.what_if(candidates or None)
    if diagnose:
        analyses.diagnose()
    if importance:
        analyses.importance()
    if cut_sets is not None:
        analyses.cut_sets(cut_sets)
    if dependence:
        analyses.dependence()
    if margins is not None:
        analyses.margins(margins)
    if drivers:
        analyses.drivers(pimcqr.open_run(source).drivers())

    outputs = [(path, export()) for path, export in ((bif, network.to_bif), (open_psa, network.to_open_psa)) if path]
    if csv:
        outputs += [(csv / f"{name}.csv", csv_text(*flatten(rows))) for name, rows in analyses.records().items()]
    check_outputs([path for path, _ in outputs], command="infer", inputs=filter(None, [probabilities]), force=force)
    write_outputs(dict(outputs), command="infer", force=force)
    for path, _ in outputs:
        typer.echo(f"Wrote {path}", err=True)
    if as_json:
        typer.echo(json.dumps(analyses.results, indent=2, allow_nan=False))
    else:
        console = Console()
        print_listings(console, analyses.listings(), rows)
        print_warnings(console, analyses.results["warnings"])


def _evidence(given: list[str]) -> dict[str, str]:
    evidence: dict[str, str] = {}
    for item in given:
        name, _, state = (part.strip() for part in item.rpartition("="))
        if not name or state.lower() not in ("failed", "working"):
            raise InputError(f"--given {item}: write {name or item}=failed or {name or item}=working.")
        if evidence.setdefault(name, state.lower()) != state.lower():
            raise InputError(f"--given: it is impossible for {name} to be both failed and working. Keep one.")
    return evidence


def _network(source: str, table: Path | None, overrides: list[str]) -> tuple["Network", list[str]]:
    if table is not None:
        from pimcqr.api.running import read_network

        return read_network(source, table, overrides)
    if "://" not in source and not Path(source).is_dir():
        raise InputError(f"{source} is not a run folder. To query a study, add --probabilities with a table.")
    if overrides:
        raise InputError(
            "--set cannot change a finished run. Give it to `pimcqr run`, which redoes only what it affects."
        )
    from pimcqr.api.run import open_run

    return open_run(source).network(), []

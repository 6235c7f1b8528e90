"""`pimcqr reconstruct`: fields from new readings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pimcqr.cli.arguments import Force, Steady, Unit
from pimcqr.files import check_outputs, write_outputs
from pimcqr.progress import Progress

if TYPE_CHECKING:
    from pimcqr.api.reconstruct import Batch, Reconstructing


def reconstruct(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run that has been trained.")],
    readings: Annotated[
        Path, typer.Argument(metavar="READINGS", help="A log in time, a table of steady states, or .mat files.")
    ],
    out: Annotated[
        Path, typer.Option("--out", metavar="F.npz", help="Gets the fields, the peaks and their error bars, in K.")
    ],
    unit: Unit = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="DIR", help="Draw the fields into this folder.")
    ] = None,
    plot_rows: Annotated[int, typer.Option("--plot-rows", min=1, metavar="N", help="How many rows to draw.")] = 10,
    steady: Steady = False,
    peaks_only: Annotated[bool, typer.Option("--peaks-only", help="Leave out the fields, for a long log.")] = False,
    force: Force = False,
) -> None:
    """Reconstruct the temperature field, the peaks and their error bars from new readings."""
    import numpy as np
    from rich.console import Console

    from pimcqr.api.run import open_run
    from pimcqr.cli.printing import print_listings, print_warnings
    from pimcqr.report.solutions import Hottest

    reconstructing = open_run(run)._reconstructing(readings, unit, steady)
    plot_paths = []
    if plot and not peaks_only:
        plot_paths += [_get_row_plot_path(plot, row) for row in reconstructing.rows[:plot_rows]]
    if plot and reconstructing.times is not None:
        plot_paths.append(plot / "peaks.png")
    check_outputs([out, *dict.fromkeys(plot_paths)], command="reconstruct", inputs=[readings], force=force)
    history: list[list[np.ndarray]] = []
    study, count = reconstructing.study, len(reconstructing.rows)
    (columns, rows), hottest = study.board.grid, Hottest(study)
    with Progress().stage("fields", count, "steady states" if reconstructing.times is None else "rows") as advance:

        def follow(batch: "Batch") -> None:
            hottest.add(reconstructing.rows[batch[0]], batch[1])
            if plot and reconstructing.times is not None:
                history.append([batch[1][name] for name in ("peaks", "peak_sigma", "coldest") if name in batch[1]])
            if plot and not peaks_only:
                _draw(reconstructing, batch, plot, plot_rows, force)
            advance(batch[0].stop)

        reconstructing.write(out, follow, not peaks_only, force)
    print_listings(Console(), [hottest.listing()])
    print_warnings(Console(stderr=True), reconstructing.warnings)
    fields = "" if peaks_only else f"temperature, sigma and field_sigma, [{count}, {rows}, {columns}], and "
    component_arrays = (
        "peaks, peak_sigma, coldest and coldest_sigma" if study.has_cold_limits else "peaks and peak_sigma"
    )
    typer.echo(f"Wrote {out}: {fields}{component_arrays}. The file's temperatures are in K.")
    if plot and reconstructing.times is not None:
        from pimcqr.report.canvas import rendered
        from pimcqr.report.history_plots import tracked_peaks

        figure = tracked_peaks(study, reconstructing.times, *np.concatenate(history, axis=1))
        write_outputs({plot / "peaks.png": rendered(figure, "png")}, command="reconstruct", force=force)
        typer.echo(f"Drew the peaks against time in {plot / 'peaks.png'}")
    if plot and not peaks_only:
        typer.echo(f"Drew {min(count, plot_rows)} of the {count:,} fields in {plot}")


def _draw(reconstructing: "Reconstructing", batch: "Batch", plot_directory: Path, max_rows: int, force: bool) -> None:
    from pimcqr.api.reconstruct import state_figure
    from pimcqr.report.canvas import rendered

    rows, arrays = batch
    for place, index in enumerate(range(rows.start, min(rows.stop, max_rows))):
        figure = state_figure(reconstructing.study, reconstructing.values[index], arrays, place)
        path = _get_row_plot_path(plot_directory, reconstructing.rows[index])
        write_outputs({path: rendered(figure, "png")}, command="reconstruct", force=force)


def _get_row_plot_path(plot_directory: Path, row: int) -> Path:
    return plot_directory / f"row_{row:04d}.png"

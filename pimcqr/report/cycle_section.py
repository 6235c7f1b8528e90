"""What the page shows of a run through a timeline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pimcqr.physics.transient.history import Extremes
from pimcqr.report import board_plots, histories, history_plots
from pimcqr.study import Study
from pimcqr.study.timeline import period_of


@dataclass(frozen=True)
class Course:
    times: np.ndarray  # s
    centiles: np.ndarray  # [3, times, components] in K: the 2.5th, 50th and 97.5th of each peak
    failures: np.ndarray  # [limited components, bins]: their shares
    failure_times: np.ndarray  # [bins]: the mean in each that has any
    extremes: np.ndarray  # with all at its mean, as are the rest
    worst_part: np.ndarray  # the component with the least margin
    worst_time: np.ndarray
    worst_image: np.ndarray
    median_coldest: np.ndarray | None = None  # [times, components]: of the coldest points, from format 4 on


def cycle_section(study: Study, course: Course) -> tuple[dict[str, Any], dict[str, Figure]]:
    when = f"{histories.seconds(float(course.worst_time), period_of(study))} s"
    figures = {
        "cycle": history_plots.peaks_in_time(
            study, course.times, course.centiles[1], course.centiles[::2], coldest=course.median_coldest
        ),
        "worst_moment": board_plots.layout(study, course.worst_image, f"the board at {when}"),
    }
    if course.failures.any():
        names = [part.name for part in study.limited]
        figures["failure_times"] = history_plots.failures_in_time(study, names, course.failure_times, course.failures)
    section = {
        "when": when,
        "worst_part": study.components[int(course.worst_part)].name,
        "extremes": histories.extremes_table(study, "With everything at its mean", Extremes(*course.extremes), []),
    }
    return section, figures

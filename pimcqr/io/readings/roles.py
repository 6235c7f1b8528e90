"""Which of a log's columns are named for the study's sensors, conditions and components."""

from pimcqr.io.readings.log import Log
from pimcqr.io.tables.names import Names
from pimcqr.study import Study


def named_columns(log: Log, study: Study | None) -> list[set[int]]:
    """The columns that are named for the study's sensors, its conditions and its components."""
    if study is None:
        return [set(), set(), set()]
    kinds = [
        Names(list(named), aliases={each.channel: name for name, each in named.items() if each.channel})
        for named in ({s.name: s for s in study.sensors}, study.conditions, {c.name: c for c in study.components})
    ]
    return [
        {i for i, texts in enumerate(zip(log.names, log.headings, strict=True)) if any(map(names.match, texts))}
        for names in kinds
    ]

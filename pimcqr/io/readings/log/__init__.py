"""A logger's time series or a table of steady states, in the file's own units.

`finding` locates the table, by its names or by the shape that `layout` sees, and `rows` selects its data.
`columns` chooses among its columns, `scanning` reads them, and `times` dates the rows. `long_form` turns a row for
each reading into a row for each scan. The words that loggers use are all in `io.tables.vocabulary`.
"""

from pimcqr.io.readings.log.reading import names_any, read_log
from pimcqr.io.readings.log.record import NO_READING, Log

__all__ = ["NO_READING", "Log", "names_any", "read_log"]

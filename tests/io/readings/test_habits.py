"""A table written with a random mixture of loggers' habits reads back. PIMCQR_FUZZ sets how many are tried."""

import csv
import io
import os
import random
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from pimcqr.io.readings.log import read_log

TRIALS = int(os.environ.get("PIMCQR_FUZZ", "60"))
NAMES = [["TC1", "TC2", "TC3", "TC4", "TC5"], ["fpga", "Kühler", "U7 top", "rail_a", "T.5"]]
STRAY_QUOTES = ['0.1"', '"open', '"0.1""', '"0.1" pitch"', '"']
QUOTE = "¤"  # stands for one that the logger does not escape
UNITS = {"C": ["°C", "degC", "Deg C"], "F": ["°F", "degF"], "K": ["K"]}
CLOCKS = [
    (["Time"], ["%Y-%m-%d %H:%M:%S"]),
    (["timestamp"], ["%Y-%m-%dT%H:%M:%S+01:00"]),
    (["Date Time, GMT-05:00"], ["%m/%d/%y %I:%M:%S %p"]),
    (["Zeitstempel"], ["%d.%m.%Y %H:%M:%S,000"]),
    (["Date", "Heure"], ["%d/%m/%Y", "%H:%M:%S"]),
    (["Date&Time", "ms"], ["%Y/%m/%d %H:%M:%S", "0"]),
    (["When"], ["%d-%b-%Y %H:%M:%S"]),
    ([""], ["%H:%M:%S"]),
    (["elapsed (min)"], ["minutes"]),
    (["epoch"], ["unix"]),
    (["RECEIVED_TIMESECONDS"], ["unix"]),
    ([], []),
]


class Logger:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.names = rng.sample(rng.choice(NAMES), rng.randint(2, 5))
        self.unit = rng.choice(list(UNITS))
        self.symbol = rng.choice(UNITS[self.unit])
        self.delimiter = rng.choice(",;\t")
        self.point = rng.choice(".,") if self.delimiter != "," else "."
        self.style = rng.choice(["{:.1f}", "{:.3f}", "+ {:.1f}", "{:+.5E}", " {:.2f}"])
        self.values = np.array([[rng.randrange(200, 900) / 10 for _ in self.names] for _ in range(rng.randint(3, 30))])
        self.seconds = np.arange(len(self.values)) * rng.choice([60, 1800])
        self.time_headings, self.time_forms = rng.choice(CLOCKS)
        self.gap = (rng.randrange(len(self.values)), 0) if rng.random() < 0.3 else None

    def number(self, value):
        return self.style.format(value).replace(".", self.point)

    def cell(self, row, column, shift=0.0):
        if (row, column) == self.gap:
            return self.rng.choice(["", "BURNOUT", "+++++++", "NAN", "9.9E+37", "-9999"])
        return self.number(self.values[row, column] + shift)

    def time(self, row):
        when = datetime(2026, 3, 31, 23, 10) + timedelta(seconds=int(self.seconds[row]))
        special = {"minutes": str(self.seconds[row] // 60), "unix": str(1_774_998_600 + self.seconds[row])}
        return [special.get(form) or when.strftime(form) for form in self.time_forms]

    def wide(self):
        rng, symbol = self.rng, self.symbol
        before = rng.choice([[], ["No."]]) + self.time_headings
        naming = rng.choice(
            [
                "plain",
                "bracket",
                "label",
                "statistics",
                *["units row", "list", "modes", "settings", "range"] * bool(before),
            ]
        )
        shifts = {"statistics": [0.3, 0, -0.5, 0.9], "range": [-0.2, 0.2]}.get(naming, [0])

        def row(label, texts):
            return [label, *[""] * (len(before) - 1), *texts]

        each = [name for name in self.names for _ in shifts]
        channels = [f"CH{number}" for number in range(1, len(each) + 1)]
        statistics = rng.choice([["Last", "Ave.", "Min.", "Max."], ["Letzter", "Mittelwert", "Minimum", "Maximum"]])
        units = row(rng.choice(["Unit", "Einheit", "Unité"]), [symbol] * len(each))
        head = {
            "plain": [[f"Temperature unit: {symbol}"], before + each],
            "bracket": [before + [f"{name} [{symbol}]" for name in each]],
            "label": [before + [f"Temp., {symbol.replace('K', '°K')} (S/N: 20, Bez.: {name})" for name in each]],
            "statistics": [before + [f"{name} {word} ({symbol})" for name in self.names for word in statistics]],
            "units row": [before + each, units, row("", ["Avg"] * len(each))],
            "list": [
                ["CH", "Signal name", "Input", "Span"],
                *([channel, name, "TEMP", self.number(100)] for channel, name in zip(channels, each, strict=True)),
                ["Data"],
                before + channels,
                units,
            ],
            "modes": [
                ["Ch", "Mode", "Range", "Comment"],
                *([channel, "Tc", "2000 C", name] for channel, name in zip(channels, each, strict=True)),
                before + [f"{channel}[{symbol}]" for channel in channels],
            ],
            "settings": [
                row("Name", each),
                row("Filter", ["OFF"] * len(each)),
                row("Span", [self.number(100)] * len(each)),
                units,
                ["#EndHeader", *before[1:], *each],
            ],
            "range": [row("Tag", each), units, row("Kind", ["Min", "Max"] * len(self.names)), ["Sampling Data"]],
        }[naming]
        if naming in ("settings", "range", "units row") and not any("%" in form for form in self.time_forms):
            self.time_headings = self.time_headings if naming == "units row" else None  # nothing says what they are
        rows = [
            [str(index + 1)] * (len(before) - len(self.time_forms))
            + self.time(index)
            + [self.cell(index, column, shift) for column in range(len(self.names)) for shift in shifts]
            for index in range(len(self.values))
        ]
        if naming in ("plain", "bracket", "modes") and rng.random() < 0.5:
            head[-1].append("operator")
            for cells in rows:
                cells.append(rng.choice(["Ann", rng.choice(STRAY_QUOTES).replace('"', QUOTE)]))
        if rng.random() < 0.3:
            rows.insert(rng.randrange(1, len(rows)), rng.choice([["# door opened"], [], ["duty changed"]]))
        if before:
            means = row("Average", [self.number(50)] * len(each))
            totals = row("Total", [self.number(500)] * len(each))
            marks = [["#BeginMark", "3"], ["No", "Comment"], ["#EndMark"]]
            messages = [["Message Data"], [*self.time(0), "started", "Key"]]
            wider = [head[-1], row("", ["Drive: main"] * (len(each) + 3))]
            rows += rng.choice([[], [], [means], [totals, means], marks, [["End of data"]], messages, wider])
        self.naming = naming
        return [*head, *rows]

    def long(self):
        self.naming = "long"
        if not self.time_forms:
            self.time_headings, self.time_forms = CLOCKS[0]
        headings = self.rng.choice([["channel", "value", "unit"], ["Messstelle", "Wert", "Einheit"], ["a", "b", "c"]])
        rows = []
        for index in range(len(self.values)):
            scan = [[name, self.cell(index, column), self.symbol] for column, name in enumerate(self.names)]
            scan.append(["VBUS", self.number(5), "V"])
            rows += [self.time(index) + reading for reading in self.rng.sample(scan, len(scan))]
        if self.rng.random() < 0.3 and self.time_headings != [""]:
            rows.sort(key=lambda row: row[-3])
        return [self.time_headings + headings, *rows]

    def keyed(self):
        self.naming, self.time_forms, self.style = "keyed", ["ms"], "{:.2f}"
        gap, sign = self.rng.choice([" | ", "\t", "; ", " ", ", ", "\n"]), self.rng.choice([": ", "=", " = ", ":"])
        self.names = [name.replace(" ", "_") for name in self.names]
        lines = ["boot 1.2 ready"]
        for index, seconds in enumerate(self.seconds):
            cells = [
                "nan" if (index, i) == self.gap else f"{self.cell(index, i)} {self.unit}"
                for i in range(len(self.names))
            ]
            pairs = [f"{name}{sign}{cell}" for name, cell in zip(self.names, cells, strict=True)]
            lines += [f"{1000 * seconds + 823} ms {gap.join(pairs)}", *["heater on"] * (self.rng.random() < 0.1)]
        return "\n".join(lines) + "\n"

    def file(self):
        rng, text = self.rng, io.StringIO()
        layout = rng.choice([self.wide] * 4 + [self.long, self.keyed])
        if layout == self.keyed:
            return layout().encode()
        preamble = rng.choice(
            [[], [["Plot Title: bench"]], [["Model", "GL220"], ["Points", "4"], ["Start", "2026-03-31"], []]]
        )
        quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
        csv.writer(text, delimiter=self.delimiter, quoting=quoting, lineterminator=end).writerows(preamble + layout())
        written = re.sub(
            f'"?([^"\r\n,;\t]*{QUOTE}[^"\r\n]*)"?', lambda cell: cell[1].replace(QUOTE, '"'), text.getvalue()
        )
        return written.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("bulk", [False, True], ids=["cell by cell", "in bulk"])
@pytest.mark.parametrize("named", [True, False], ids=["by name", "every column"])
def test_any_mixture_of_habits_reads_back(tmp_path, monkeypatch, named, bulk):
    if bulk:
        monkeypatch.setattr("pimcqr.io.tables.delimited._BLOCK_SIZE", 150)
        monkeypatch.setattr("pimcqr.io.tables.delimited._MIN_BLOCK_SIZE", 0)
    for seed in range(TRIALS):
        logger = Logger(f"{seed} {named} {bulk}")
        (tmp_path / "log").write_bytes(data := logger.file())
        log = read_log(tmp_path / "log", logger.names if named else None)
        # With no names to match, the columns are under their headings, in the file's order.
        columns = [log.names.index(name) for name in logger.names] if set(logger.names) <= set(log.names) else None
        assert columns or (not named and logger.naming in ("label", "statistics")), data
        columns = (
            columns or list(range(len(log.names)))[slice(1, None, 4) if logger.naming == "statistics" else slice(None)]
        )
        if logger.gap:
            logger.values[logger.gap] = np.nan
            assert "missing" in " ".join(log.warnings), data
        np.testing.assert_allclose(log.values[:, columns], logger.values, err_msg=str(data))
        assert {log.units[column] or min(log.stated_units) for column in columns} == {logger.unit}, data
        if logger.time_headings is not None:
            assert (None if log.times is None else log.times.tolist()) == (
                logger.seconds.tolist() if logger.time_forms else None
            ), data

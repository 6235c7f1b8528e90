"""A run folder's manifest, and the record of which stages are finished."""

import io
import platform
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import numpy as np
from pyarrow import fs
from pydantic import ValidationError

from pimcqr.errors import InputError
from pimcqr.io.study_file.timeline import timeline_table
from pimcqr.io.study_file.yaml_file import dump_yaml
from pimcqr.physics import ThermalBoard
from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.layers.mesh import LayeredMesh
from pimcqr.physics.meshing import mesh_of
from pimcqr.pipeline.storage import geometry
from pimcqr.pipeline.storage.keys import RESTS_ON, screening, stage_keys
from pimcqr.pipeline.storage.store import Store
from pimcqr.study import Study, as_document
from pimcqr.study.document import in_kelvin

FORMAT = 4  # each earlier format is a subset of it, so none needs a migration
MANIFEST = "run.json"
RESULTS = "results.json"
REPORT = "report.html"
FIGURES = "figures"
EXAMPLE = "evaluation/example.npz"  # one steady state, for the report
BANDS = "evaluation/needed_lambda.npz"
BEST = "best.yaml"
SEARCH = "tune/outcome.json"

_TIMELINE = "timeline.resolved.csv"
_MARKER = "_stage.json"  # the underscore hides it from Parquet readers
# Every name that a stage writes in its directory. Any other file there is the user's, and is never removed.
STAGE_FILE_PATTERN = re.compile(
    r"(\d+|course|example|mixture|model|needed_lambda|nominal|readings|weights)\.npz|\d+\.parquet"
    r"|(_stage|outcome|status|trials)\.json|(checkpoint|trial-\d+)\.safetensors|ray"
)
_LIBRARIES = ("pimcqr", "numpy", "scipy", "torch", "ray", "pyarrow", "optuna")


@dataclass(frozen=True)
class Output:
    """What a stage returns: its summary, and archives of arrays by their place in the run folder."""

    summary: dict[str, Any]
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)
    scratch: tuple[str, ...] = ()  # files for resuming, which go once the rest is safe


@dataclass(frozen=True)
class RunFolder:
    """Each stage has a folder whose marker holds the key that it was made for, and a summary once it is finished."""

    store: Store
    study: Study
    keys: dict[str, str]
    snaps_sensors: bool = False  # to their nearest nodes, as a model from before format 3 was trained to

    @classmethod
    def open(cls, store: Store) -> "RunFolder":
        if (manifest := read_manifest(store)) is None:
            raise InputError(f"{store.label}: is not a run folder. Give the --out of a `pimcqr run`.")
        try:
            study = in_kelvin(Study.model_validate(manifest["study"]))
            keys, snaps_sensors = dict(manifest["keys"]), manifest["format"] < 3 or bool(manifest["snaps_sensors"])
        except (ValidationError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{store.label}/{MANIFEST}: is damaged, or has settings from a newer pimcqr. Restore it, or upgrade."
            ) from None
        return cls(store, geometry.with_stored_copper(store, study), keys, snaps_sensors)

    @classmethod
    def for_study(cls, store: Store, study: Study) -> "RunFolder":
        """A model from an earlier format stays current until something that it was made from changes."""
        if study.board.layers:  # which formats 1 and 2 did not have
            return cls(store, study, stage_keys(study))
        with suppress(InputError):  # there is no run to keep
            stored = cls.open(store)
            may_be_format_1 = bool(study.data.readings) and screening(stored.study) == screening(study)
            for as_format_1 in {False, may_be_format_1} if stored.snaps_sensors and study.sensors else ():
                keys = stage_keys(study, snaps_sensors=True, as_format_1=as_format_1)
                if stored.keys.get("linear") == keys["linear"]:
                    return cls(store, study, keys, snaps_sensors=True)
        return cls(store, study, stage_keys(study))

    def board(self) -> ThermalBoard:
        return ThermalBoard(self.study, mesh_of(self.study, self.cells()), snaps_sensors=self.snaps_sensors)

    def cells(self) -> Cells | None:
        """Those on which the run's fields are, if it has layers. Another machine or release might choose others."""
        if not self.study.board.layers or not self.store.exists(geometry.CELLS):
            return None
        arrays = self.read_arrays(geometry.CELLS)
        if arrays.pop("key", None) != self.keys["geometry"]:
            return None
        return Cells.from_arrays(self.study.board.size, arrays)

    def claim(self, board: ThermalBoard | None = None) -> None:
        """Makes this the folder's study. Conclusions drawn for another one go first, so that none is left stale.

        The study's `board`, if it is at hand, saves choosing its cells again.
        """
        previous = read_manifest(self.store)
        if previous is not None and previous.get("keys", {}).get("results") != self.keys["results"]:
            for name in (RESULTS, REPORT, FIGURES):
                self.store.remove(name)
        document = geometry.with_own_paths(self.study, as_document(self.study))
        self.store.write_json(
            MANIFEST,
            {
                "program": "pimcqr",
                "format": FORMAT,
                "seed": self.study.seed,
                "versions": library_versions(),
                "keys": self.keys,
                "snaps_sensors": self.snaps_sensors,
                "study": document,
            },
        )
        geometry.write_copper(self.store, self.study)
        self.store.write("study.resolved.yaml", dump_yaml(self._with_tables(document)).encode())
        if self.study.board.layers and self.cells() is None:
            mesh = (board or self.board()).mesh
            assert isinstance(mesh, LayeredMesh)
            self._write_arrays(geometry.CELLS, mesh.cells.arrays() | {"key": self.keys["geometry"]})

    def is_begun(self, stage: str) -> bool:
        """Whether its folder, and all that it rests on, is for the present settings."""
        is_own = self._marker(stage).get("key") == self.keys.get(stage, "none")
        below = self._below(stage)
        return is_own and (below is None or self.is_begun(below))

    def summary(self, stage: str) -> dict[str, Any] | None:
        """None unless the stage has finished for the present settings."""
        return self._marker(stage).get("summary") if self.is_begun(stage) else None

    def finished(self, stage: str, command: str) -> dict[str, Any]:
        if (summary := self.summary(stage)) is None:
            raise InputError(f"{self.store.label}: has not got that far. Run `pimcqr {command}` with this --out first.")
        return summary

    def begin(self, stage: str) -> None:
        """Remove the stage's files, unless an attempt with the same key wrote them."""
        if below := self._below(stage):
            self.begin(below)
        if not self.is_begun(stage):
            self._forget(stage)
            for name in filter(STAGE_FILE_PATTERN.fullmatch, self.store.names(stage)):
                self.store.remove(f"{stage}/{name}")
            self.store.write_json(f"{stage}/{_MARKER}", {"key": self.keys[stage]})
        for name in self.store.names(stage):
            if name.endswith(".part"):
                self.store.remove(f"{stage}/{name}")

    def finish(self, stage: str, output: Output) -> None:
        for name, arrays in output.arrays.items():
            assert STAGE_FILE_PATTERN.fullmatch(name.rpartition("/")[2]), f"`begin` would not remove {name}"
            self._write_arrays(name, arrays)
        marker = {"key": self.keys[stage], "versions": library_versions(), "summary": output.summary}
        self.store.write_json(f"{stage}/{_MARKER}", marker)
        for name in output.scratch:
            self.store.remove(name)

    def require_current(self, stage: str) -> None:
        """For workers, before they write: their node may have joined late, or their driver may be gone."""
        if not self.is_begun(stage):
            raise InputError(
                f"{self.store.label}: node {platform.node()} does not see this run there. "
                "Give --out a folder that every node shares, or a URI such as s3://bucket/run."
            )

    def read_arrays(self, name: str) -> dict[str, np.ndarray]:
        content = self.store.read(name)
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                return dict(archive)
        except (ValueError, OSError, EOFError, zipfile.BadZipFile):
            raise self.store.damaged(name) from None

    def _with_tables(self, document: dict[str, Any]) -> dict[str, Any]:
        """The vias, pads and timeline may be longer than a study file can be, so each gets a table in the folder."""
        document = geometry.write_board_tables(self.store, document)
        if not self.study.timeline:
            return document
        self.store.write(_TIMELINE, timeline_table(self.study.timeline).encode())
        return document | {"timeline": _TIMELINE}

    def _write_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        self.store.write(name, buffer.getvalue())

    def _below(self, stage: str) -> str | None:
        """Counts by the solver alone rest on no trained model."""
        return None if stage == "counts" and not self.study.trains else RESTS_ON.get(stage)

    def _marker(self, stage: str) -> dict[str, Any]:
        return self.store.read_json(f"{stage}/{_MARKER}") or {}

    def _forget(self, stage: str) -> None:
        """From the top down, so that at no moment does a marker outlive what it rests on."""
        for above in (name for name, below in RESTS_ON.items() if below == stage):
            self._forget(above)
        self.store.remove(f"{stage}/{_MARKER}")


def read_manifest(store: Store) -> dict[str, Any] | None:
    manifest = store.read_json(MANIFEST) if store.info("").type != fs.FileType.File else None
    if manifest is None or manifest.get("program") != "pimcqr":
        return None
    if not isinstance(manifest.get("format"), int) or manifest["format"] > FORMAT:
        raise InputError(
            f"{store.label}/{MANIFEST}: is in run format {manifest.get('format')}, and this pimcqr reads up to "
            f"{FORMAT}. Upgrade pimcqr to open it."
        )
    return manifest


def require_run_or_empty(store: Store) -> None:
    is_file = store.info("").type == fs.FileType.File
    leftovers = (".lock", f".{MANIFEST}.", ".probe-", ".DS_Store", "lost+found")
    if is_file or (read_manifest(store) is None and any(not name.startswith(leftovers) for name in store.names())):
        raise InputError(
            f"{store.label}: exists and is not a pimcqr run, so it is left alone. Give --out a new folder."
        )


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions

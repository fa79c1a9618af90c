"""The studies that are being run, one after another, and how far each has come."""

import threading
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from epifit.app.folder import Folder
from epifit.app.worker import Worker, failure_text
from epifit.messages import tr
from epifit.runner.pipeline import STAGES


@dataclass
class _Run:
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    said: str = ""
    share: float | None = None  # of what is being done; None until the run has begun

    def hear(self, what: str, done: float, total: float | None) -> None:
        self.share = done / total if total else 0.0
        self.said = tr(f"app.after_{what}") if what in STAGES else f"{what}: {self.share:.0%}"


class Runs:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.worker = folder, Worker(folder.root)
        self.by_study: dict[str, _Run] = {}
        self._current: _Run | None = None

    def start(self, name: str) -> None:
        """In place of any run of that study that is under way."""
        path = self.folder.study(name)
        self.cancel(name)
        is_busy = any(one.state == "running" for one in self.by_study.values())
        self.by_study[name] = run = _Run(said=tr("app.queued" if is_busy else "app.starting"))
        threading.Thread(target=copy_context().run, args=(self._follow, run, path), daemon=True).start()

    def cancel(self, name: str) -> None:
        if (run := self.by_study.get(name)) and run.state == "running":
            run.state = "cancelled"
            if self._current is run:
                self.worker.stop()

    def close(self) -> None:
        for name in self.by_study:
            self.cancel(name)
        self.worker.stop()

    def _follow(self, run: _Run, path: Path) -> None:
        def take_turn() -> bool:
            self._current = run
            return run.state == "running"

        try:
            self.worker.call("studies.run", path, self.folder.out, listener=run.hear, is_wanted=take_turn)
            run.state = "done"
        except Exception as error:
            if run.state == "running":
                run.said, run.state = failure_text(error), "failed"

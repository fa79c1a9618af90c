"""The working folder: its studies, their versions, and the files that are dropped into it."""

import filecmp
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from epifit.app.edits import Place, edited
from epifit.errors import InputError
from epifit.messages import spoken, tr
from epifit.report.overview import Listed
from epifit.runner.index import versions_of
from epifit.runtime.folders import allowed
from epifit.starter.folder import MAKEFILE, shipped, studies_in
from epifit.store import atomic
from epifit.store.names import safe_name
from epifit.study.loader import read_text, read_toml

# Each is a study with the table that it reads, or a table alone.
EXAMPLES = {
    "dengue": (None, "data/districts_artificial.csv"),
    "eyam": ("configs/eyam.toml", "data/eyam.csv"),
    "seir": ("configs/textbook/seir.toml", None),
}


@dataclass(frozen=True)
class Folder:
    """`root` has its links resolved."""

    root: Path

    @property
    def out(self) -> Path:
        return self.root / "outputs"

    def studies(self) -> dict[str, Path]:
        return {path.stem: path for path in studies_in(self.root)}

    def study(self, name: str) -> Path:
        """A name is looked up, and never made into a path."""
        if not (path := self.studies().get(name)):
            raise InputError(tr("app.no_study", name=name))
        allowed(path)
        allowed(self.out / name)
        return path

    def versions(self, name: str) -> list[Listed]:
        """Those that have a report, the latest first and then the newest."""
        allowed(self.out / name)
        found = [one for one in versions_of(self.out / name) if one.has_report]
        return sorted(found, key=lambda one: (one.is_latest, int(one.version[1:])), reverse=True)

    def new_study(self, name: str) -> Path:
        """A path that neither a study nor a folder of versions has taken, even on a disk that ignores case."""
        taken = {path.stem.casefold() for path in self.root.glob("configs/*.toml")}
        taken |= {one.casefold() for one in (*self.studies(), *[path.name for path in self.out.glob("*")])}
        stem = safe_name(name).replace(".", "_")
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        return self.root / "configs" / f"{next(one for one in names if one.casefold() not in taken)}.toml"

    def write(self, path: Path, content: bytes) -> None:
        allowed(path)
        atomic.write_file(path, content, self.root)

    def add_study(self, path: Path, text: str) -> str:
        """The first brings a Makefile, so that `make` can run it again."""
        self.write(path, text.encode())
        if not any(one.name.lower().endswith("makefile") for one in self.root.iterdir()):
            self.write(self.root / "Makefile", MAKEFILE.read_bytes())
        return path.stem

    def add_table(self, name: str, arrived: Path) -> str:
        """Its path from the root. It keeps its name, which may date it, and never takes another file's place."""
        for path in self._places(safe_name(name)):
            allowed(path)
            if not path.exists():
                atomic.write_file(path, arrived, self.root)
            if path.is_file() and filecmp.cmp(path, arrived, shallow=False):
                break
        return path.relative_to(self.root).as_posix()

    def add_dropped(self, name: str, arrived: Path) -> dict[str, str]:
        if name.lower().endswith(".toml"):
            return {"study": self.add_study(self.new_study(name[:-5]), read_text(arrived))}
        return {"table": self.add_table(name, arrived)}

    def add_example(self, name: str) -> dict[str, str]:
        study, table = EXAMPLES[name]
        source = table and self.add_table(Path(table).name, shipped(table))
        if not study:
            return {"table": str(source)}
        text = shipped(study).read_text(encoding="utf-8")
        changes: dict[Place, object] = {("language",): spoken.get()}
        if source:
            changes["data", "source"] = f"../{source}"
        else:
            changes["title", spoken.get()] = tr(f"app.example_{name}")
        added = self.add_study(self.new_study(name), edited(text, changes))
        return {"study": added, "tab": "report" if source else "trial"}

    def title(self, name: str) -> str:
        """As the study has it now, or else its name."""
        try:
            title = read_toml(self.study(name)).get("title", name)
        except InputError:
            return name
        return str(title.get(spoken.get(), name) if isinstance(title, dict) else title)

    def _places(self, name: str) -> Iterator[Path]:
        yield self.root / "data" / name
        yield from (self.root / "data" / str(number) / name for number in count(2))

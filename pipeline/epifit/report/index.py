"""The page that lists all studies: each family of them under its main one."""

import re
from dataclasses import dataclass

from epifit.messages import spoken, tr
from epifit.report.overview import Listed, templates


@dataclass(frozen=True)
class _Family:
    """Studies of the same data, or whose names begin alike. Each has its versions, the newest first."""

    studies: list[list[Listed]]

    @property
    def main(self) -> Listed:
        return _latest(self.studies[0])


def render_index(versions: list[Listed]) -> bytes:
    page = templates().get_template("index.html")
    words = {name: tr(f"terminal.{name}") for name in ("studies", "latest", "variants")}
    return str(page.render(families=_families(versions), language=spoken.get(), words=words)).encode()


def _families(versions: list[Listed]) -> list[_Family]:
    """The largest first."""
    studies: dict[str, list[Listed]] = {}
    for one in versions:
        studies.setdefault(one.study, []).insert(0, one)
    joined: list[tuple[set[str], list[list[Listed]]]] = []
    for own in studies.values():
        marks = {own[0].study.split("_")[0], *filter(None, [own[0].manifest["inputs"].get("data")])}
        kin = [family for family in joined if family[0] & marks]
        joined = [family for family in joined if not family[0] & marks]
        joined.append((marks.union(*[other for other, _ in kin]), [own, *[one for _, all_of in kin for one in all_of]]))
    found = [_Family(sorted(members, key=lambda own: _rank(_latest(own)))) for _, members in joined]
    return sorted(found, key=lambda one: (-len(one.studies), -len(one.main.flat), one.main.study))


def _latest(versions: list[Listed]) -> Listed:
    return next((one for one in versions if one.is_latest), versions[0])


def _rank(one: Listed) -> tuple[bool, int, str]:
    """The main study has data, and a name that adds least to that of its file."""
    source = set(re.findall(r"[a-z]+", one.manifest["sources"].get("data", "").lower()))
    return not source, len(set(one.study.lower().split("_")) - source), one.study

"""File names made from users' text."""

import re


def safe_name(name: str) -> str:
    """A file name that stays inside its folder on every system."""
    safe = re.sub(r"[^\w.+-]+", "_", name).strip("._-")[-80:]
    # File systems limit a name's bytes, and a letter may take four.
    safe = safe.encode()[-160:].decode(errors="ignore") or "unnamed"
    return f"_{safe}" if re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", safe, re.IGNORECASE) else safe


def folder_names(regions: list[str]) -> dict[str, str]:
    """A folder for each region, distinct even on a disk that ignores case."""
    folders, taken = {}, set[str]()
    for region in regions:
        name = safe_name(region)
        while name.casefold() in taken:
            name += f"_{len(taken)}"
        folders[region] = name
        taken.add(name.casefold())
    return folders

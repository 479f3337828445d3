"""`manifest.json`: what a campaign read, what it did and what it wrote."""

import json
from collections.abc import Iterator
from typing import Any

from rbmi.campaign.folder import Folder
from rbmi.errors import RbmiError
from rbmi.files import disk
from rbmi.files.study_file import StudyFile
from rbmi.study.settings import Study

FORMAT = 1


def text(content: dict[str, Any]) -> str:
    """The manifest holds its own digest too, so that a change to it is noticed."""
    content = {"format": FORMAT} | {key: value for key, value in content.items() if key != "sha256"}
    return json.dumps(content | {"sha256": disk.digest_of(content)}, indent=1) + "\n"


def read(folder: Folder) -> dict[str, Any]:
    path = folder.manifest
    if not path.exists():
        raise RbmiError(
            f"There are no results in '{folder.results}'. Run the study, or give --out."
        )
    raw = path.read_bytes()
    try:
        content = dict(json.loads(raw))
        newer, sound = content["format"] > FORMAT, text(content).encode() == raw
    except (ValueError, TypeError, KeyError):
        newer = sound = False
    if not sound:
        raise RbmiError(f"'{path}' has been changed or damaged. `rbmi run` writes it again.")
    if newer:
        raise RbmiError(f"'{path}' is from a later rbmi. Upgrade to open it.")
    return content


def changed_outputs(
    folder: Folder, content: dict[str, Any], *, known: frozenset[str] = frozenset()
) -> Iterator[str]:
    """`known` are files whose digests have just been checked."""
    for name, written in content["outputs"].items():
        if name not in known and (found := disk.digest(folder.root / name)) != written:
            yield f"'{folder.root / name}' {'has changed' if found else 'is missing'}."


def changed_inputs(file: StudyFile, content: dict[str, Any]) -> Iterator[str]:
    # Reading the stored study again gives it the defaults of any keys that were added since.
    before, now = Study.of(content["study"]).plain(), file.study.plain()
    if keys := [key for key in now if now[key] != before[key]]:
        yield f"'{file.path}' has changed under {', '.join(keys)}."
    for role in sorted({*file.digests, *content["inputs"]}):
        if file.digests.get(role) != content["inputs"].get(role, {}).get("sha256"):
            yield f"'{file.inputs.get(role, role)}' has changed."

"""The same benchmarks on version 0.1.0, which is unpacked from the repository's history."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from benchmarks.measure import WITHOUT_PEERS, Row

_COMMIT = "79bc28f"
_HERE = Path(__file__).parent


def unpack(folder: Path) -> bool:
    """With today's benchmarks in place of its own. False in a copy that has no history."""
    git = shutil.which("git")
    done = git and subprocess.run([git, "archive", _COMMIT], cwd=_HERE.parent, capture_output=True)
    if not done or done.returncode:
        return False
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    shutil.copytree(_HERE, folder / "benchmarks", dirs_exist_ok=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "rbmi"], check=True)
    return True


def rows_of(folder: Path, work: str, public: Path, *, peers: bool) -> list[Row]:
    """In a fresh process, by the version that is in the folder."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", work, "--json", "--data", public],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)} | ({} if peers else {WITHOUT_PEERS: "1"}),
        stdout=subprocess.PIPE,
        check=True,
    )
    return [Row(*json.loads(line)) for line in done.stdout.splitlines()]

"""Fuzz the targets that are named, or all of them. Inputs that break one are left in build/fuzz/NAME/found.

Mend the fault, then move its input to fuzz/findings/NAME, where tests/unit/test_fuzz_findings.py replays it.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from fuzz.seeds import SEEDS, WORDS

_ROOT = Path(__file__).parents[1]
_LIMITS = ["-timeout=5", "-rss_limit_mb=1024", "-max_len=4096", "-len_control=0"]  # each for one input


def main() -> None:
    parser = argparse.ArgumentParser("python -m fuzz", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SEEDS))
    parser.add_argument("--seconds", type=int, default=30, help="for each target (default 30)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in SEEDS]:
        parser.error(f"there is no target {unknown[0]!r}: choose from {', '.join(SEEDS)}")
    clean = [_fuzz(name, arguments.seconds) for name in arguments.names or SEEDS]
    sys.exit(0 if all(clean) else 1)


def _fuzz(name: str, seconds: int) -> bool:
    folder = _ROOT / "build/fuzz" / name
    corpus, found, log, words = (folder / part for part in ("corpus", "found", "log", "words"))
    for part in (corpus, found):
        part.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[name]):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in WORDS)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    flags = [*_LIMITS, f"-max_total_time={seconds}", f"-artifact_prefix={found}/", f"-dict={words}"]
    with log.open("wb") as output:
        command = [sys.executable, "-m", "fuzz.engine", name, found, corpus, *flags]
        ended = subprocess.run(command, cwd=_ROOT, stdout=output, stderr=output, timeout=seconds + 300)
    findings = sorted(path.name for path in found.iterdir())
    last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
    print(f"{name}: {last_line}; {len(findings)} found", *findings, sep="\n  ", flush=True)
    return not (findings or ended.returncode)


if __name__ == "__main__":
    main()

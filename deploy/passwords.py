"""Write the random passwords that docker-compose.yml needs: `python3 -m deploy.passwords`."""

import os
import secrets
import shlex
import stat
import sys
from pathlib import Path

NAMES = ("KAFKA_PASSWORD", "OPERATOR_TOKEN", "POSTGRES_PASSWORD", "PREFECT_PASSWORD")


def add_passwords(path: Path) -> list[str]:
    """Add those that the file lacks. One in use is never replaced: the data was made with it."""
    path.touch(mode=0o600)
    path.chmod(0o600)
    lines = path.read_text().splitlines()
    present = {line.partition("=")[0].strip() for line in lines}
    added = [name for name in NAMES if name not in present]
    lines += [f"{name}={secrets.token_hex(24)}" for name in added]
    path.write_text("".join(f"{line}\n" for line in lines))
    return added


def unreadable(folder: Path) -> list[Path]:
    """What the containers' user could not read of a folder that is mounted for it."""
    needs = {True: stat.S_IROTH | stat.S_IXOTH, False: stat.S_IROTH}
    paths = [path for path in (folder, *folder.rglob("*")) if path.exists()]
    return [path for path in paths if needs[path.is_dir()] & ~path.stat().st_mode]


if __name__ == "__main__":
    file = Path(sys.argv[1] if sys.argv[1:] else ".env")
    print(f"{file}: added {', '.join(add_passwords(file)) or 'nothing, as it has every password'}")
    given = dict(line.partition("=")[::2] for line in file.read_text().splitlines())
    market = Path(os.environ.get("MARKET_DIR") or given.get("MARKET_DIR") or "deploy/market")
    if hidden := unreadable(market):
        remedy = shlex.join(["chmod", "-R", "o+rX", str(market)])
        print(f"The containers cannot read {hidden[0]}. Run: {remedy}")

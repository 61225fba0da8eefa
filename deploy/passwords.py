"""Write the random passwords that docker-compose.yml needs: `python3 -m deploy.passwords`."""

import secrets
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


if __name__ == "__main__":
    file = Path(sys.argv[1] if sys.argv[1:] else ".env")
    print(f"{file}: added {', '.join(add_passwords(file)) or 'nothing, as it has every password'}")

"""The files of a training run: its policy, its checkpoint and its log."""

from pathlib import Path

from alloc_agents.learning.policy import Policy, read_policy
from alloc_agents.learning.runs import Run
from alloc_env.errors import InputError
from alloc_env.files import FilePath, write_atomically

_ADVICE = "choose another --out, or pass --restart to replace it"


class RunFiles:
    """Writes a run's files at `out`, and never over work that another run puts there meanwhile.

    What is there when this is made may be replaced, so the caller first looks at it with
    `finished` or `under_way`, unless it was told to restart.
    """

    def __init__(self, run: Run, out: FilePath) -> None:
        self._run, self.out, self.checkpoint = run, out, Path(f"{out}.checkpoint")
        self._at_first = {path: _stamp(path) for path in (Path(out), self.checkpoint)}

    def finished(self) -> Policy | None:
        """Return the run's policy, if it is there already. Other work is an error."""
        if self.under_way() is None and Path(self.out).exists():
            return self._own(self.out)
        return None

    def under_way(self) -> Policy | None:
        """Return the run's checkpoint, if there is one. Another run's is an error."""
        return self._own(self.checkpoint) if self.checkpoint.exists() else None

    def save_checkpoint(self, policy: Policy) -> None:
        self._refuse_if_taken()
        policy.save(self.checkpoint)

    def save_log(self, rows: list[dict[str, float]]) -> None:
        self._refuse_if_taken()
        lines = [list(rows[0]), *(row.values() for row in rows)]
        text = "".join(",".join(map(str, line)) + "\n" for line in lines)
        write_atomically(f"{self.out}.log.csv", text)

    def save_policy(self, policy: Policy) -> None:
        """Write the finished policy and its log, and remove the checkpoint."""
        self.save_log(policy.record["log"])
        policy.save(self.out)
        self.checkpoint.unlink(missing_ok=True)

    def _refuse_if_taken(self) -> None:
        for path, stamp in self._at_first.items():
            is_new = _stamp(path) not in (None, stamp)
            if is_new and self._difference(read_policy(path)):
                raise InputError(
                    f"another run has written {path} since this one began; choose another --out"
                )

    def _own(self, path: FilePath) -> Policy:
        try:
            found = read_policy(path)
        except InputError as error:
            raise InputError(f"{error}; {_ADVICE}") from None
        if key := self._difference(found):
            raise InputError(f"{path} holds another run (its {key} differs); {_ADVICE}")
        return found

    def _difference(self, policy: Policy) -> str | None:
        """Return the first key by which a policy is not this run's. A scenario may be renamed."""
        for key, value in self._run.record.items():
            if key != "scenario" and policy.record.get(key) != value:
                return key
        return None


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return what changes whenever the file is replaced, or None if there is no such file."""
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_ino, status.st_mtime_ns

"""A disk that fills, turns read-only or vanishes, and that loses in a power cut whatever was not synced."""

import contextlib
import errno
import io
import os
import shutil
import stat
from pathlib import Path
from unittest import mock

DISK_FAULTS = ("disk full", "disk read-only", "disk vanished")


class Disk:
    """Everything below `root`. As POSIX has it, a file's contents and its name in a folder are synced separately."""

    def __init__(self, root, rng):
        self.root, self._rng = root, rng
        self.before_sync = lambda: None
        self.syncs = 0
        self.luck = 0.5
        """The chance that a name which was not synced outlasts a power cut."""
        self._fault, self._faulty = None, root
        self._contents, self._entries, self._held = {}, {}, []
        self._left = None
        self._is_all_synced = False

    @contextlib.contextmanager
    def mounted(self):
        def refusing(function, writes=lambda *arguments, **options: True):
            def call(path, *arguments, **options):
                is_refused = self._fault == "disk read-only" and str(path).startswith(str(self._faulty))
                # A dead process must not put a new, unsynced file in the place of a synced one.
                is_refused |= self._left is not None and function.__name__ == "replace"
                if is_refused and writes(*arguments, **options):
                    raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
                return function(path, *arguments, **options)

            return call

        changes = {name: refusing(getattr(os, name)) for name in ("mkdir", "replace", "rename", "unlink")}
        changes["open"] = refusing(os.open, lambda flags, *_, **__: flags & (os.O_WRONLY | os.O_RDWR))
        opener = refusing(io.open, lambda mode="r", *_, **__: set(mode) & set("wax+"))
        self._sync_all()
        try:
            with mock.patch.multiple(os, fsync=self._fsync, **changes), mock.patch.object(io, "open", opener):
                yield
        finally:
            self._forget()

    def fail(self, fault, folder):
        """Make one of `DISK_FAULTS` strike a folder. A disk that vanishes leaves its empty mount point."""
        if self._fault is None:
            self._fault, self._faulty = fault, folder
            if fault == "disk vanished":
                folder.rename(self.root.with_name("away"))
                folder.mkdir()

    def freeze(self, *, power_cut):
        """Remember what the death of the process leaves. `mend` brings that back, whatever is written meanwhile."""
        self._reconnect()
        self._left = dict(self._after_power_cut(self.root, self.root.stat().st_ino) if power_cut else self._files())
        self._is_all_synced = power_cut

    def mend(self):
        self._reconnect()
        if (left := self._left) is None:
            return
        self._left = None
        # Files that are as they should be keep their identity, and so stay as synced or unsynced as they were.
        now = dict(self._files())
        for path in sorted(now.keys() - left.keys(), reverse=True):
            path.rmdir() if now[path] is None else path.unlink()
        for path, data in left.items():
            if data is None:
                path.mkdir(exist_ok=True)
            elif now.get(path) != data:
                path.write_bytes(data)
        if self._is_all_synced:
            self._sync_all()

    def _reconnect(self):
        fault, self._fault = self._fault, None
        if fault == "disk vanished":
            shutil.rmtree(self._faulty)
            self.root.with_name("away").rename(self._faulty)

    def _files(self):
        return ((path, None if path.is_dir() else path.read_bytes()) for path in sorted(self.root.rglob("*")))

    def _fsync(self, descriptor):
        if self._left is None:
            self.syncs += 1
            self.before_sync()
        if self._left is not None:
            return
        status, path = os.fstat(descriptor), Path(f"/proc/self/fd/{descriptor}").readlink()
        if not path.is_relative_to(self.root.parent):
            return
        if self._fault == "disk full" and stat.S_ISREG(status.st_mode) and path.is_relative_to(self._faulty):
            synced_bytes = min(len(self._contents.get(status.st_ino, b"")), status.st_size)
            os.ftruncate(descriptor, self._rng.randint(synced_bytes, status.st_size))
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._sync(Path(f"/proc/self/fd/{descriptor}"))

    def _sync(self, path):
        self._held.append(os.open(path, os.O_RDONLY))  # so that no other file gets its inode
        if path.is_dir():
            self._entries[path.stat().st_ino] = _listing(path)
        else:
            self._contents[path.stat().st_ino] = path.read_bytes()

    def _sync_all(self):
        self._forget()
        for path in (self.root, *self.root.rglob("*")):
            self._sync(path)

    def _forget(self):
        for descriptor in self._held:
            os.close(descriptor)
        self._contents, self._entries, self._held = {}, {}, []

    def _after_power_cut(self, folder, inode):
        """A name that was not synced may or may not have reached the disk, and so may a part of a file's end."""
        entries = self._entries.get(inode, {})
        if folder.is_dir():
            entries = entries | {
                name: entry for name, entry in _listing(folder).items() if self._rng.random() < self.luck
            }
        for name, (its_inode, is_folder) in sorted(entries.items()):
            if is_folder:
                yield folder / name, None
                yield from self._after_power_cut(folder / name, its_inode)
                continue
            data = self._contents.get(its_inode, b"")
            if (path := folder / name).exists() and path.stat().st_ino == its_inode:
                end = path.read_bytes()[len(data) :]
                data += self._rng.choice([b"", end[: len(end) // 2], bytes(len(end))])
            yield path, data


def _listing(folder):
    return {entry.name: (entry.inode(), entry.is_dir()) for entry in sorted(os.scandir(folder), key=lambda e: e.name)}

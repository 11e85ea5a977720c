"""Paths. A *location* is a path on this machine. A path in the network, or within a folder, has slashes."""

import os
import stat
import sys

TAKES_ANY_NAME = sys.platform != "win32"  # Windows reads `a:b` as a drive or a stream, and `nul` as a device
CARRIES_LINKS = sys.platform != "win32"  # making one takes a privilege there
# FSEvents takes 4,096 paths at most, and Windows cannot rename a folder above a watched one. Linux alone
# would follow links.
WATCHES_TREES = sys.platform != "linux"
AFTER_SEPARATOR = chr(ord(os.sep) + 1)  # so all in a folder sorts between folder + sep and folder + this


def slashed(location: str) -> str:
    return location.replace(os.sep, "/")


def located(root: str, path: str) -> str:
    return root + os.sep + path.replace("/", os.sep)


def within(root: str, location: str) -> str:
    """The reverse of `located`."""
    return slashed(location[len(root) + 1 :])


def lies_in(location: str, root: str) -> bool:
    return location == root or location.startswith(root.rstrip(os.sep) + os.sep)


def is_top(location: str) -> bool:
    return os.path.dirname(location) == location


def is_reached_directly(location: str) -> bool:
    """Through no link."""
    return os.path.normcase(os.path.realpath(location)) == os.path.normcase(location)


def is_link(status: os.stat_result) -> bool:
    """A junction is one too, though Python calls it a folder."""
    if sys.platform == "win32" and status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT:
        return True
    return stat.S_ISLNK(status.st_mode)


def is_link_at(location: str | os.PathLike[str]) -> bool:
    try:
        return is_link(os.lstat(location))
    except OSError:
        return False


def is_real_folder(location: str | os.PathLike[str]) -> bool:
    return os.path.isdir(location) and not is_link_at(location)


def drives() -> list[str]:
    """Those that a person might share from, or save on."""
    if sys.platform == "win32":
        return [f"{letter}:\\" for letter in "CDEFGHIJKLMNOPQRSTUVWXYZ" if os.path.isdir(f"{letter}:\\")]
    import glob

    patterns = ("/media/*", "/media/*/*", "/run/media/*/*", "/mnt/*", "/Volumes/*")
    return [*(each for one in patterns for each in sorted(glob.glob(one)) if os.path.ismount(each)), "/"]

"""How far an update has come. One file's trouble goes into the report, and the others go on."""

from collections.abc import Callable
from dataclasses import dataclass, field

from nodes.peer.keeping.comparison import Old, Plan
from nodes.peer.keeping.copy_files import CopyFiles, InTheWay
from nodes.peer.keeping.copy_tables import SavedItem
from nodes.peer.keeping.downloads import Downloads
from overlay.system.files import cause_of, is_disk_full
from protocols.listing import Item


@dataclass
class Progress:
    plan: Plan
    _files: CopyFiles
    _downloads: Downloads
    gone: set[SavedItem] = field(default_factory=set)  # links that have been put away

    def forget(self, old: Old) -> None:
        self.plan.report.replaced = str(self._files.replaced)
        if isinstance(old.saved, SavedItem):
            self.gone.add(old.saved)
        else:
            self._downloads.forget(old.saved.download)

    def tries(self, place: str, step: Callable[[], None], item: Item | None = None) -> bool:
        """Whether it was done. Only a full disk is raised."""
        try:
            step()
        except InTheWay:
            self.plan.report.note("kept", place, item)
            self.plan.report.conflict(place, "something of yours is in its place")
        except OSError as error:
            if is_disk_full(error):
                raise
            self.plan.report.fail(place, f"it cannot be saved: {cause_of(error)}")
        else:
            return True
        return False

"""A folder's ticket gets one verdict, which follows from what its files were found to be."""

from dataclasses import dataclass

from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.trust.ticket_table import UsedTicket
from nodes.peer.trust.verdicts import Verdicts
from protocols.rep import Grounds
from protocols.tickets import MAX_FILES_NAMED, BadFiles


@dataclass
class DealVerdicts:
    _downloads: DownloadTable
    _verdicts: Verdicts

    def conclude(self, want: int) -> None:
        for deal in {ticket.partial for ticket in self._verdicts.tickets.of_want(want)}:
            if deal:
                self.give(deal)

    def tickets(self, deal: str) -> list[UsedTicket]:
        return self._verdicts.tickets.with_bytes_in(deal)

    def give(self, deal: str) -> None:
        """Bad if any file is, and examined only if all were."""
        found = self._downloads.outcomes_in(deal)
        outcomes = {each.outcome for each in found}
        if "bad" in outcomes:
            bad = self._downloads.bad_in(deal)
            ids = tuple(content for content, _ in bad[:MAX_FILES_NAMED])
            files = BadFiles(size=sum(size for _, size in bad), ids=ids)
            grounds = _weakest({each.grounds for each in found if each.outcome == "bad"})
            self._verdicts.judge_folder(self.tickets(deal), "bad", grounds, files)
        elif "neutral" in outcomes:
            self._verdicts.judge_folder(self.tickets(deal), "neutral", "check", None)
        elif found:
            self._verdicts.judge_folder(
                self.tickets(deal), "good", _weakest({each.grounds for each in found}), None
            )


def _weakest(grounds: set[Grounds]) -> Grounds:
    if "hashes" in grounds:
        return "hashes"
    return "check" if "check" in grounds else "owner"

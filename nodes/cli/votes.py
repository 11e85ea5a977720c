"""Commands about what waits for the admins."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from nodes.base.units import plural
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import ForceOption, HomeOption, JsonOption
from nodes.cli.output import report, say, table

app = typer.Typer()


class Ballot(StrEnum):
    yes = "yes"
    no = "no"


def needed_for(proposal: dict[str, Any]) -> str:
    more = plural(max(1, proposal["needed"] - len(proposal["ayes"])), "more admin")
    return f"That takes the word of {more}: kith vote {proposal['id']} yes"


def still_needed(daemon: Daemon, action: str, member: str) -> str | None:
    for proposal in daemon.get("votes"):
        if (proposal["action"], proposal["subject"]["id"]) == (action, member):
            return needed_for(proposal)
    return None


def _about(proposal: dict[str, Any]) -> str:
    settings = " ".join(f"{name} {value}" for name, value in proposal.get("settings", {}).items())
    whom = proposal["subject"]["name"]
    if proposal["action"] == "revoke":
        return f"revoke the supernode {whom}"
    if proposal["action"] == "replace":
        return f"move {whom} to a new machine"
    return f"{proposal['action']} {settings or whom}"


def _awaited(carried: dict[str, Any]) -> str:
    if carried["action"] == "replace":
        return "the new machine to join"
    if carried["action"] in ("elect", "remove"):
        return f"members with an older Kith to upgrade; `kith vote {carried['id']} yes` names them"
    return "another supernode to record it"


@app.command()
def votes(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List what waits for the admins' word, with the evidence."""
    daemon = Daemon(home)

    def show(pending: list[dict[str, Any]]) -> None:
        _show_pending(pending)
        if complaints := daemon.get("complaints"):
            say()
            say("Not proposed, since those who complain weigh too little:")
        for each in complaints:
            say(f"  {each['subject']['name']}: {each['evidence']}")

    report(daemon.get("votes"), as_json, show)


def _show_pending(pending: list[dict[str, Any]]) -> None:
    if not pending:
        say("Nothing is pending.")
        return
    rows = (
        [each["id"], _about(each), str(each["needed"]), ", ".join(each["ayes"]), ", ".join(each["noes"])]
        for each in pending
    )
    table(["id", "proposal", ">needs", "for", "against"], rows)
    say()
    for each in pending:
        if each.get("evidence"):
            say(f"{each['subject']['name']}: {each['evidence']}.")
        if len(each["ayes"]) >= each["needed"]:
            say(f"{each['id']} is carried, and waits for {_awaited(each)}.")
    if absent := pending[0].get("absent"):
        say(f"Absent, and not counted: {', '.join(absent)}.")
    say("An admin answers with `kith vote ID yes|no`. `kith why PEER` shows a member's record.")


@app.command()
def vote(
    id: Annotated[str, typer.Argument(help="As `kith votes` shows it.")],
    ballot: Ballot,
    force: ForceOption = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Cast or change your vote, as an admin."""
    daemon, prefix = Daemon(home), id.strip().lower()

    def find() -> dict[str, Any] | None:
        return next((each for each in daemon.get("votes") if each["id"].startswith(prefix)), None)

    def show(member: dict[str, Any]) -> None:
        after, decision = find(), "carried" if ballot == Ballot.yes else "rejected"
        state = "still open" if after and len(after["ayes"]) < after["needed"] else decision
        is_on_a_role = before and before["action"] not in ("set", "revoke", "replace")
        role = f", and {member['name']}'s role is {member['role']}" if is_on_a_role else ""
        say(f"Voted {ballot}. The proposal is {state}{role}.")

    before = find()
    report(daemon.post("vote", id=id, approve=ballot == Ballot.yes, force=force or None), as_json, show)

"""Commands about whom this node trusts."""

from typing import Any

import typer

from nodes.base.units import size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import figures, report, say, table

_GROUNDS = {"hashes": "the hashes", "check": "a check command", "owner": "a person"}
_HEARD_HEADERS = ["acquaintance", ">downloads", ">satisfaction", ">spread", ">your trust in them", ">counted"]

app = typer.Typer()
agents_app = typer.Typer()
app.add_typer(agents_app, name="agents")


@app.command()
def peers(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the members, the most trusted first."""
    report(Daemon(home).get("peers"), as_json, _show_peers)


def _show_peers(everyone: list[dict[str, Any]]) -> None:
    rows = []
    for peer in everyone:
        rep = peer["rep"]
        sent = size(rep["uploaded_good"]), size(rep["uploaded_bad"])
        score, *measures = figures(peer["score"], rep["ab"], rep["cb"], rep["ctb"])
        states = {"avoided": peer["avoided"], "offline": not peer["online"]}
        remark = ", ".join(state for state, holds in states.items() if holds)
        rows.append([peer["name"], peer["id"][:12], peer["role"], score, *sent, *measures, remark])
    table(["name", "id", "role", ">score", ">sent good", ">sent bad", ">ab", ">cb", ">ctb", ""], rows)
    say()
    say("AB: how good its files are, -1 to 1. CB: how believable its verdicts are, 0 to 1.")
    say("CTB: what it gives for what it takes. `kith why PEER` shows the evidence.")


@app.command()
def why(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Explain a peer's score, with the evidence."""
    report(Daemon(home).get("why", peer=peer), as_json, _show_why)


def _show_why(peer: dict[str, Any]) -> None:
    say(f"{peer['name']} ({peer['id'][:12]}), {peer['role']}")
    say()
    for sentence in peer["summary"]:
        say(sentence)
    if rep := peer["rep"]:
        say(f"In the papers' terms: AB {rep['ab']:z.2f}, CB {rep['cb']:z.2f}, CTB {rep['ctb']:z.2f}.")
    services = peer["services"] if len(peer["services"]) > 1 else []
    weight = ">voice" if peer.get("flow") else ">weight"
    for headers, row, entries in (
        (["service", ">score", ">good", ">bad", ">ab"], _service_row, services),
        (["rater", "last said", ">your trust in them", weight], _vote_row, peer["votes"]),
        (_HEARD_HEADERS, _acquaintance_row, peer["sort"]["heard"]),
        (["ticket", "rater", "file", ">size", "verdict", "judged by", ""], _evidence_row, peer["evidence"]),
    ):
        if entries:
            say()
            table(headers, map(row, entries))
            if ">voice" in headers:
                say(
                    "Your trust in a rater starts near 0.1. The weight of its word, its voice, grows with it."
                )


def _service_row(service: dict[str, Any]) -> list[str]:
    score, ab = figures(service["score"], service["ab"])
    return [service["name"], score, str(service["good"]), str(service["bad"]), ab]


def _vote_row(vote: dict[str, Any]) -> list[str]:
    return [vote["name"], vote["verdict"], *figures(vote["trust"], vote["weight"])]


def _acquaintance_row(heard: dict[str, Any]) -> list[str]:
    measures = figures(heard["competence"], heard["integrity"], heard["recommendation_trust"])
    return [heard["name"], str(heard["history"]), *measures, f"{heard['weight']:.0%}"]


def _evidence_row(deal: dict[str, Any]) -> list[str]:
    ticket, what = deal["ticket"][:12], deal["service"] or deal.get("name") or deal["content"][:12]
    grounds = _GROUNDS.get(deal["grounds"], deal["grounds"])
    remark = "against the record" if deal["suspicious"] else ""
    return [ticket, deal["rater_name"], what, size(deal["size"]), deal["verdict"], grounds, remark]


@app.command()
def pardon(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Stop passing over a peer that sent you a bad file. Its record stays."""
    pardoned = Daemon(home).post("pardon", peer=peer)
    report(pardoned, as_json, lambda _: say(f"{pardoned['name']} may be chosen again."))


@agents_app.callback(invoke_without_command=True)
def agents(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the hiREP agents that this node knows, with their expertise."""

    def show(known: list[dict[str, Any]]) -> None:
        if not known:
            why_not = Daemon(home).get("status")["hirep"]["why_not"]
            return say(f"No agent can be asked: {why_not}. Trust works without agents.")
        rows = ([each["id"][:12], each["state"], f"{each['expertise']:.2f}"] for each in known)
        return table(["pseudonym", "state", ">expertise"], rows)

    if context.invoked_subcommand is None:
        report(Daemon(home).get("agents"), as_json, show)


@agents_app.command()
def rotate(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Replace this node's hiREP keys. The old ones sign the new, so their standing is kept."""
    report(Daemon(home).post("agents/rotate"), as_json, lambda _: say("This node has new hiREP keys."))

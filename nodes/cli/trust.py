"""Commands about whom this node trusts."""

from typing import Any

import typer

from nodes.base.units import size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import report, say, table

_GROUNDS = {"hashes": "the hashes", "check": "a check command", "owner": "a person"}

app = typer.Typer()
agents_app = typer.Typer()
app.add_typer(agents_app, name="agents")


@app.command()
def peers(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the members, the most trusted first."""
    report(Daemon(home).get("peers"), as_json, _show_peers)


def _show_peers(everyone: list[dict[str, Any]]) -> None:
    table(
        ["name", "id", "role", ">score", ">sent good", ">sent bad", ">ab", ">cb", ">ctb", ""],
        (
            [
                peer["name"],
                peer["id"][:12],
                peer["role"],
                f"{peer['score']:z.2f}",
                size(peer["rep"]["uploaded_good"]),
                size(peer["rep"]["uploaded_bad"]),
                *(f"{peer['rep'][measure]:z.2f}" for measure in ("ab", "cb", "ctb")),
                ", ".join(["avoided"] * peer["avoided"] + ["offline"] * (not peer["online"])),
            ]
            for peer in everyone
        ),
    )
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
    if len(peer["services"]) > 1:
        say()
        table(
            ["service", ">score", ">good", ">bad", ">ab"],
            (
                [
                    each["name"],
                    f"{each['score']:z.2f}",
                    str(each["good"]),
                    str(each["bad"]),
                    f"{each['ab']:z.2f}",
                ]
                for each in peer["services"]
            ),
        )
    if peer["votes"]:
        say()
        table(
            ["rater", "last said", ">your trust in them", ">weight"],
            (
                [vote["name"], vote["verdict"], f"{vote['trust']:z.2f}", f"{vote['weight']:z.2f}"]
                for vote in peer["votes"]
            ),
        )
    if peer["sort"]["heard"]:
        say()
        table(
            ["acquaintance", ">downloads", ">satisfaction", ">spread", ">your trust in them", ">counted"],
            (
                [
                    each["name"],
                    str(each["history"]),
                    *(f"{each[name]:.2f}" for name in ("competence", "integrity", "recommendation_trust")),
                    f"{each['weight']:.0%}",
                ]
                for each in peer["sort"]["heard"]
            ),
        )
    if peer["evidence"]:
        say()
        table(
            ["ticket", "rater", "file", ">size", "verdict", "judged by", ""],
            (
                [
                    each["ticket"][:12],
                    each["rater_name"],
                    each["service"] or each["content"][:12],
                    size(each["size"]),
                    each["verdict"],
                    _GROUNDS.get(each["grounds"], each["grounds"]),
                    "against the record" * each["suspicious"],
                ]
                for each in peer["evidence"]
            ),
        )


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
            return say("No agent is known yet; `kith status` says why.")
        rows = ([each["id"][:12], each["state"], f"{each['expertise']:.2f}"] for each in known)
        return table(["pseudonym", "state", ">expertise"], rows)

    if context.invoked_subcommand is None:
        report(Daemon(home).get("agents"), as_json, show)


@agents_app.command()
def rotate(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Replace this node's hiREP keys. The old ones sign the new, so their standing is kept."""
    report(Daemon(home).post("agents/rotate"), as_json, lambda _: say("This node has new hiREP keys."))

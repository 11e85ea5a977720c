"""A plan as a Compose file. Its services extend those of `docker-compose.yml`, beside which it is saved."""

import json
import os
from typing import Any

from nodes.testbed.plan import Plan
from overlay.errors import LocalError

PLAN_VARIABLE = "TESTBED_PLAN"


def compose_file(plan: Plan) -> str:
    """In JSON, which Compose reads as YAML."""
    given = plan.model_dump_json(exclude_unset=True).replace("$", "$$")  # or Compose would fill it in

    def like(service: str, **environment: str) -> dict[str, Any]:
        return {
            "extends": {"file": "docker-compose.yml", "service": service},
            "environment": {PLAN_VARIABLE: given, **environment},
        }

    services = {"founder": like("founder"), "view": like("view")}

    def add(name: str, kind: str, replicas: int, **environment: str) -> None:
        if name in services:
            raise LocalError(f"two containers would be called {name}; give the group {kind} another name")
        command = ["testbed", "node", kind, "/data"]
        services[name] = like("honest", **environment) | {
            "command": command,
            "deploy": {"replicas": replicas},
        }

    for kind, group in plan.nodes.items():
        if group.supernode:  # each is found by a host name of its own
            for name in (f"{kind}-{number}" for number in range(1, group.count + 1)):
                add(name, kind, 1, KITH_ADVERTISE=name)
        else:
            add(kind, kind, group.count)
    return json.dumps({"services": services, "volumes": {"state": {}}}, indent=2)


def plan_of_this_container() -> Plan:
    return Plan.model_validate_json(os.environ.get(PLAN_VARIABLE, "{}"))

import asyncio
from urllib.parse import urlsplit

import aiohttp
import pytest

from nodes.testbed.plan import GROUPS, SETTINGS
from nodes.testbed.view import running_workload
from overlay.contact import Address

FURTHER_DOWNLOADS = 200  # several times what a searcher needs to earn a role


@pytest.mark.slow
@pytest.mark.timeout(600)
async def test_the_default_plans_polluter_is_demoted_once_for_good_and_no_honest_node_is(cluster):
    net = await cluster(settings=SETTINGS)
    for kind, group in GROUPS.items():
        for number in range(1, group.count + 1):
            invite = await net.founder.invite(supernode=group.supernode)
            await net.add(
                f"{kind}-{number}", misbehave=group.misbehave, settings=group.settings, invite=invite
            )
    async with running_workload(net.folder, 30, Address.parse("127.0.0.1:0")) as address:
        page = urlsplit(address)
        token = {"Authorization": f"Bearer {page.fragment.removeprefix('token=')}"}
        async with aiohttp.ClientSession(f"http://{page.netloc}", headers=token) as http:

            async def view_once(condition):
                async def look():
                    await asyncio.sleep(0.5)
                    view = await (await http.get("/v1/testbed/view")).json()
                    return condition(view) and view

                return await net.until(look, 240)

            then = await view_once(lambda view: "polluter-1" in [each["name"] for each in view["changes"]])
            later = await view_once(lambda view: view["downloads"] >= then["downloads"] + FURTHER_DOWNLOADS)
    changes = [(each["name"], each["role"]) for each in later["changes"]]
    assert [each for each in changes if not each[0].startswith("colluder")] == [("polluter-1", "searcher")]
    polluter = await net.founder.why("polluter-1")
    assert polluter.role == "searcher" and polluter.prospects.good >= 3

import re
import subprocess
import sys
from urllib.parse import quote, urlencode

import pytest
from playwright.sync_api import expect

from tests.support.documents import application, clique, flow, link, pair, racks, unique
from tests.support.site import Site, assignments, placement_of

pytestmark = pytest.mark.browser


@pytest.fixture
def visit(page, client):
    """Stores the topology if it is given a document."""

    def go(topology, **selection):
        name = topology if isinstance(topology, str) else client.send_document("/v1/topologies", topology)["name"]
        page.goto(str(client.base_url.join(f"/?{urlencode({'topology': name} | selection)}")))
        expect(page.locator(".card").first).to_be_visible()
        return name

    return go


def test_a_token_is_asked_for_and_an_empty_service_shows_first_steps_that_work(page, guarded, tmp_path):
    def sign_in(token):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")

    page.goto(guarded.url)
    sign_in("wrong")
    expect(page.get_by_text("The service refused that token.")).to_be_visible()
    sign_in("reader")
    expect(page.get_by_role("heading", name="No data centre yet")).to_be_visible()

    (tmp_path / "topology.conf").write_text("SwitchName=leaf Nodes=n[1-4]\n")
    steps = "\n".join(page.locator("#first-steps pre").all_inner_texts())
    prelude = f'TOKEN=writer; export no_proxy=127.0.0.1; rackfit() {{ "{sys.executable}" -m app "$@"; }}'
    subprocess.run(["sh", "-ec", f"{prelude}\n{steps}"], cwd=tmp_path, check=True)
    expect(page.locator(".tile.free")).to_have_count(4)
    expect(page.locator("#jobs .badge")).to_have_text("queued")
    assert page.url == f"{guarded.url}/?topology=dc1"

    page.reload()
    expect(page.locator(".tile")).to_have_count(4)
    page.get_by_role("button", name="Forget token").click()
    expect(page.get_by_label("Token")).to_be_visible()


def test_a_placement_is_highlighted_and_kept_in_the_url(page, client, visit):
    name = visit(racks(2, 2, 2, uplink=250))
    job = client.place(name, clique(3, 100, name="trio"))
    page.locator("#placements").get_by_role("button", name="trio").click()
    expect(page).to_have_url(re.compile(f"placement={job['placements'][0]['id']}"))
    page.reload()
    expect(page.locator(".tile.placed")).to_have_count(3)
    expect(page.locator("#placement .figure strong")).to_have_text(["2,000", "0%", "800 Mbit/s"])
    expect(page.locator("#placement .link-row").first).to_contain_text("80%200 Mbit/s, 50 Mbit/s left")
    for selector, count in {".halo": 2, ".load-high": 2, ".load-idle": 1}.items():
        expect(page.locator(f"#lines {selector}")).to_have_count(count)
    page.go_back()
    expect(page.locator(".tile.used")).to_have_count(3)

    page.go_forward()
    client.delete(f"/v1/placements/{job['placements'][0]['id']}")
    expect(page.locator("#placement")).to_contain_text("No such placement")
    expect(page.locator(".tile.free")).to_have_count(6)


def test_a_failure_appears_by_itself_and_leads_to_the_degraded_placement(page, client, visit):
    name = client.send_document("/v1/topologies", racks(3, 1))["name"]
    client.place(name, clique(3, name="stranded"))
    visit(racks(1))
    job = client.run(f"/v1/topologies/{name}/failovers", {"switches": ["r0"]})
    page.get_by_role("button", name=f"1 degraded on {name}").click()
    expect(page.locator("#outages")).to_have_text("1 switch downr0")
    expect(page.locator(".card.failed .name")).to_have_text("r0")
    expect(page.locator(".tile.cut_off")).to_have_count(3)
    expect(page.locator("#lines .dead")).to_have_count(1)
    expect(page.locator("#jobs .explanation")).to_have_text(job["explanation"]["summary"])
    page.locator("#placements").get_by_role("button", name="degraded").click()
    why = client.read("/v1/placements", topology=name)["items"][0]["explanation"]
    expect(page.locator("#placement .explanation")).to_contain_text(why["summary"])


def test_a_running_job_shows_its_progress_and_an_ended_one_leads_to_its_placement(page, client, visit):
    name = client.send_document("/v1/topologies", racks(2))["name"]
    job = client.place(name, clique(2))
    # A real job would not hold still at a given gap.
    running = job | {"status": "running", "solver": None, "progress": {"hop_mbps": 1200, "lower_bound": 900}}
    listing = re.compile(r"/v1/jobs\?.*brief=true")
    page.route(listing, lambda route: route.fulfill(json={"items": [running], "next": None}))
    visit(name)
    expect(page.locator("#jobs .progress")).to_have_text("best 1,200 · bound 900 · gap 25%")
    page.unroute(listing)
    page.locator("#jobs").get_by_role("button", name="succeeded").click()
    page.get_by_role("button", name="app: cost 40, gap 0%").click()
    expect(page.locator(".tile.placed")).to_have_count(2)


def test_ten_thousand_servers_are_folded_until_they_are_asked_for(page, visit):
    visit(racks(*[20] * 500))
    assert (page.locator(".card").count(), page.locator(".tile").count()) == (23, 0)
    page.get_by_label("Unfold r23 … r45").click()
    page.get_by_label("Unfold the servers of r30").click()
    expect(page.locator(".tile")).to_have_count(20)
    page.reload()
    expect(page.locator(".tile")).to_have_count(20)
    page.get_by_role("button", name="Reset folding").click()
    expect(page.locator(".card")).to_have_count(23)

    page.get_by_role("searchbox").fill("r498s7")
    page.keyboard.press("Enter")
    expect(page.locator(".tile.found")).to_have_attribute("title", "r498s7: free")
    expect(page.locator(".tile.found")).to_be_in_viewport()
    page.get_by_role("searchbox").fill("r500")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("Nothing on the LAN is called “r500”.")


def test_the_san_is_drawn_with_its_devices(page, client, visit):
    san = {"devices": [{"name": "array", "capacity_gb": 100}], "switches": [{"name": "fc"}]}
    name = visit(racks(2) | {"san": san | {"links": [link("array", "fc", 100), link("r0s1", "fc", 1000)]}})
    files = {
        "files": [{"name": "log", "size_gb": 30}],
        "io": [{"component": "db", "file": "log", "write_mbps": 95}],
    }
    client.place(name, application({"name": "db"}, **files))
    page.get_by_role("button", name="SAN", exact=True).click()
    expect(page.locator(".card.device")).to_have_text("array30 of 100 GB")
    expect(page.locator("#lines .load-full")).to_have_count(1)


def test_markup_in_names_is_only_text(page, client, visit, markup):
    name, switch, server, other = (f"{markup} {suffix}" for suffix in (unique(), "</b>", "a", "b"))
    topology = {
        "name": name,
        "switches": [{"name": switch}, {"name": "core"}],
        "servers": [{"name": server}, {"name": other}],
        "links": [link(server, switch, 10), link(other, switch, 10), link(switch, "core", 10)],
    }
    client.send_document("/v1/topologies", topology)
    app = application({"name": markup, "replicas": 2}, name=markup, traffic=[flow(markup, markup, 5)])
    job = client.place(name, app)
    client.run(f"/v1/topologies/{quote(name)}/failovers", {"servers": [server]})
    visit(name, placement=job["placements"][0]["id"], job=job["id"], find=server)
    expect(page).to_have_title(f"{name} · Rackfit")
    expect(page.locator(".card.holds .name")).to_have_text(switch)
    expect(page.locator("#outages .chip")).to_have_text(server)
    for panel in ("placement", "placements", "jobs", "busiest", "figures", "degraded", "lines", "events"):
        expect(page.locator(f"#{panel}")).to_contain_text(markup)
    assert page.locator(".tile.found").get_attribute("title").startswith(f"{server}: down")
    assert page.locator("img").count() == 1


def test_an_outage_of_the_service_is_said_and_ridden_out(page, visit):
    visit(racks(2))
    page.route("**/overview/topologies*", lambda route: route.abort())
    expect(page.locator("#trouble")).to_have_text("The service does not answer. Trying again.")
    expect(page.locator(".tile")).to_have_count(2)
    page.unroute("**/overview/topologies*")
    expect(page.locator("#trouble")).to_be_empty()


def test_a_placement_shows_its_name_components_pending_moves_stranded_instances_and_events(page, client, visit):
    dc = Site(client, racks(2, 2))
    placement = placement_of(dc.adopt(pair(), "r0s0", "r1s0", name="orders"))
    dc.change(placement, assignments=assignments(pair(), None, "r0s1"), staged=True)
    dc.set_servers("down", "r0s0")
    visit(dc.name, placement=placement["id"])
    expect(page.locator("#placements .item")).to_contain_text("orderspending1 strandeddegraded")
    expect(page.locator("#stranded .item")).to_have_text("a 0r0s0")
    expect(page.locator("#pending .item")).to_have_text("b 0r1s0 → r0s1")
    expect(page.locator(".tile.leaving")).to_have_attribute("data-key", "r1s0")
    expect(page.locator("#events .name").first).to_have_text("orders degraded")
    colours = page.locator("#placement .key .swatch").evaluate_all("all => all.map(e => e.style.background)")
    assert len(set(colours)) == 2


def test_part_of_a_name_finds_a_server_or_a_placement(page, client, visit):
    dc = Site(client, racks(2, 12))
    dc.hold(clique(1), name="Orders-DB")
    visit(dc.name, find="1S1")
    expect(page.locator("#matches .chip")).to_have_text(["r1s1", "r1s10", "r1s11"])
    visit(dc.name, find="s11")
    expect(page.locator(".tile.found")).to_have_attribute("data-key", "r1s11")
    visit(dc.name, find="ders-d")
    expect(page.locator("#placements .item")).to_contain_text("Orders-DB")


def test_a_far_flung_placement_and_a_failed_switch_are_in_view_with_whole_labels_and_no_dead_link(
    page, client, visit
):
    spines = [f"hall-a-row-10-spine-switch-{number:02}" for number in range(14)]
    dc = Site(client, racks(*[2] * 11, spines=spines))
    placement = placement_of(dc.adopt(pair(mbps=14), "r0s0", "r10s0"))
    client.patch(
        dc.path,
        json={
            "switches": [{"name": spines[-1], "state": "down"}],
            "links": [{"from": "r0s0", "to": "r0", "state": "down"}],
        },
    )
    page.set_viewport_size({"width": 1280, "height": 640})
    visit(dc.name, placement=placement["id"])
    for card in page.locator(".card.holds, .card.failed").all():
        expect(card).to_be_in_viewport(ratio=1)
    assert not page.locator(".card .name").evaluate_all("all => all.some(e => e.scrollWidth > e.clientWidth + 1)")
    for panel in ("#figures", "#busiest", "#placement"):
        expect(page.locator(panel)).not_to_contain_text("r0s0 → r0")

from itertools import product

from app.model.compiling import compile_fabric
from app.model.fabric import SLOTS, Account, Element, link_element
from app.model.site import Site
from app.schemas.topology import Topology
from app.views.overview import drawing
from app.views.overview.conditions import Conditions
from app.views.overview.folding import Wishes
from tests.support.documents import link, racks


def site_of(document):
    return Site.empty(compile_fabric(Topology.parse(document)))


def wired(*cables):
    """Cables such as "a-b". Names in upper case are switches."""
    ends = [cable.split("-") for cable in " ".join(cables).split()]
    names = sorted({name for pair in ends for name in pair})
    return {
        "name": "dc",
        "switches": [{"name": name} for name in names if name.isupper()],
        "servers": [{"name": name} for name in names if not name.isupper()],
        "links": [link(*pair, 1000) for pair in ends if pair[1:]],
    }


def draw(site, network="lan", highlighted=(), **wishes):
    return drawing.Drawing(Conditions(site, network, highlighted), Wishes(**wishes)).document()


def is_card(part):
    return not (part["is_open"] and part["kind"] in ("branch", "run"))


def cards(drawn):
    return {part["first"]: part for part in drawn["parts"] if is_card(part)}


def lines(drawn):
    names = {part["id"]: part["first"] for part in drawn["parts"]}
    return {"-".join(sorted(names[end] for end in line["ends"])): line for line in drawn["lines"]}


def columns(drawn):
    """The cards' names from left to right."""
    column, found = {-1: 0}, {}
    kinds = {part["id"]: part["kind"] for part in drawn["parts"]}
    for part in drawn["parts"]:
        is_below = kinds.get(part["parent"]) == "branch" and not part["is_head"]
        column[part["id"]] = column[part["parent"]] + is_below
        if is_card(part):
            found.setdefault(column[part["id"]], []).append(part["first"])
    return [" ".join(found[index]) for index in sorted(found)]


def tiles(part):
    return {tile["name"]: tile["look"] for tile in part["tiles"]}


def server_total(drawn):
    return sum(sum(part["servers"].values()) for part in drawn["parts"])


def test_a_tree_hangs_from_its_centre_with_servers_at_any_level():
    drawn = draw(site_of(wired("C-A C-B A-R1 B-R2 B-R10 C-R3 top-C a-R1 b-R2 c-R10 d-R3")))
    assert columns(drawn) == ["C", "A B R3", "R1 R2 R10"]
    assert tiles(cards(drawn)["C"]) == {"top": "free"}
    assert set(lines(drawn)) == {"A-C", "B-C", "C-R3", "A-R1", "B-R2", "B-R10"}


def test_a_single_rack_hangs_below_its_core():
    assert columns(draw(site_of(racks(3)))) == ["core", "r0"]


def test_spines_stay_on_top_despite_a_spare_leaf_and_a_management_host():
    uplinks = [f"{spine}-{leaf}" for spine, leaf in product(["S1", "S2"], ["L1", "L2", "L3", "SPARE"])]
    hosts = [f"h{leaf}{slot}-L{leaf}" for leaf, slot in product("123", range(8))]
    assert columns(draw(site_of(wired(*uplinks, *hosts, "admin-S1")))) == ["S1 S2", "L1 L2 L3 SPARE"]


def test_a_pod_of_a_fat_tree_folds_into_one_card_and_its_links_into_one_line():
    pods = [f"A{p}{a}-L{p}{leaf} h{p}{a}{leaf}-L{p}{leaf}" for p, a, leaf in product("12", repeat=3)]
    site = site_of(wired(*pods, *(f"C{c}-A{p}{a}" for c, p, a in product("12", repeat=3))))
    drawn = draw(site)
    assert columns(drawn) == ["C1 C2", "A11 A12 A21 A22", "L11 L12 L21 L22"]
    folded = draw(site, shut=[cards(drawn)["A11"]["parent"]])
    pod = cards(folded)["A11"]
    assert (pod["last"], pod["switches"], pod["servers"]) == ("A12", 4, {"free": 4})
    assert lines(folded)["A11-C1"]["links"] == 2


def test_servers_on_the_same_several_switches_share_a_card():
    drawn = draw(site_of(wired("C-T1 C-T2 a-T1 a-T2 b-T1 b-T2 c-T1")))
    assert columns(drawn) == ["C", "T1 T2", "a"]
    assert tiles(cards(drawn)["a"]) == {"a": "free", "b": "free"}
    assert lines(drawn)["T2-a"]["links"] == 2


def test_a_mesh_unrolls_from_its_rim():
    drawn = draw(site_of(wired("A-B B-C D-E E-F A-D B-E C-F", *(f"{n.lower()}-{n}" for n in "ABCDEF"))))
    assert columns(drawn) == ["A", "B D", "C E", "F"]
    assert len(lines(drawn)) == 7


def test_islands_direct_cables_and_unwired_servers_are_all_drawn():
    drawn = draw(site_of(wired("a-A b-B c-d e f EMPTY")))
    assert columns(drawn) == ["A B EMPTY c e", "d"]
    assert (server_total(drawn), set(lines(drawn))) == (6, {"c-d"})


def test_the_san_starts_at_its_devices_and_leaves_out_servers_that_are_not_on_it():
    san = {
        "switches": [{"name": "fc"}],
        "devices": [{"name": "array", "capacity_gb": 50}],
        "links": [link("array", "fc", 10), link("r0s1", "fc", 10)],
    }
    held = {Account("device", "array"): 20_000, Account("server", "r0s0"): SLOTS}
    drawn = draw(site_of(racks(2) | {"san": san}).credited(held, -1), "san", held, find="r0s0")
    assert columns(drawn) == ["array", "fc"]
    assert (cards(drawn)["array"]["storage"].remaining_gb, cards(drawn)["array"]["placed"]) == (30, 1)
    assert (tiles(cards(drawn)["fc"]), drawn["found"]) == ({"r0s1": "free"}, False)


def test_a_network_with_nothing_on_it_has_no_cards():
    assert cards(draw(site_of(racks(2)), "san")) == {}


def test_servers_and_links_show_their_state_and_load():
    ours = {Account("server", "r0s0"): SLOTS, Account("lan", "r0s0", "r0"): 250_000}
    ours[Account("lan", "core", "r0")] = 100_000
    theirs = {Account("server", "r0s1"): 1, Account("lan", "r0", "core"): 900_000}
    states = {
        Element("server", "r0s2"): "maintenance",
        Element("server", "r0s3"): "down",
        link_element("lan", "r0s4", "r0"): "down",
        Element("switch", "r1"): "down",
    }
    drawn = draw(site_of(racks(6, 2)).credited(ours | theirs, -1).with_states(states), highlighted=ours)
    healthy, failed = cards(drawn)["r0"], cards(drawn)["r1"]
    assert list(tiles(healthy).values()) == ["placed", "used", "maintenance", "down", "cut_off", "free"]
    assert (healthy["tiles"][0]["utilisation"], healthy["utilisation"], healthy["down_links"]) == (0.25, 0.25, 1)
    assert (healthy["is_down"], failed["is_down"], failed["servers"]) == (False, True, {"cut_off": 2})
    facts = {name: (line["utilisation"], line["is_placed"], line["down"]) for name, line in lines(drawn).items()}
    assert facts == {"core-r0": (0.9, True, 0), "core-r1": (0, False, 1)}


def test_a_large_site_unfolds_only_what_is_down_placed_sought_or_asked_for():
    site = site_of(racks(*[20] * 500))
    quiet = draw(site)
    assert (len(cards(quiet)), server_total(quiet)) == (23, 10_000)
    assert not any(part["tiles"] for part in quiet["parts"])

    site = site.with_states({Element("switch", "r77"): "down"})
    drawn = draw(site, highlighted=[Account("server", "r300s4")], find="r499s19")
    assert {name for name, part in cards(drawn).items() if part["tiles"]} == {"r77", "r300", "r499"}
    assert [tile["name"] for tile in cards(drawn)["r499"]["tiles"] if tile["is_found"]] == ["r499s19"]
    assert server_total(drawn) == 10_000
    assert len(cards(draw(site, opened=[cards(drawn)["r78"]["id"]]))["r78"]["tiles"]) == 20


def test_a_very_deep_tree_is_drawn_only_near_its_top():
    drawn = draw(site_of(wired("a-S0 b-S3000", *(f"S{n}-S{n + 1}" for n in range(3000)))))
    assert (columns(drawn)[0], len(cards(drawn)), server_total(drawn)) == ("S1500", 39, 2)


def test_what_matters_is_kept_when_there_are_too_many_tiles_or_lines(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_TILES", 3)
    monkeypatch.setattr(drawing, "MOST_LINES", 1)
    site = site_of(racks(9, 1, 1)).with_states(
        {Element("server", "r0s8"): "down", Element("switch", "r1"): "down"}
    )
    drawn = draw(site, highlighted=[Account("server", "r0s7")], find="r0s6")
    assert tiles(cards(drawn)["r0"]) == {"r0s6": "free", "r0s7": "placed", "r0s8": "down"}
    assert (set(lines(drawn)), drawn["lines_left_out"]) == ({"core-r1"}, 2)

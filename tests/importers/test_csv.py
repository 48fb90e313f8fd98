import re

import pytest

from tests.importers.helpers import edges, fixtures, imported, names, refusal

TOPOLOGY = fixtures("servers.csv", "links.csv")
TRAFFIC = [("web", "cache", 12.5), ("web", "db", 1200), ("db", "web", 40)]


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


SAVED_AS = {
    "semicolons": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '" , "') + '"'),
    "title": lambda text: 'sep=,\nServers\nExported,"2 March",\n\n' + text,
    "blank rows": each_line(lambda line: line + "\n,,\n"),
    "margins": each_line(lambda line: f",{line},,"),
    "capitals": lambda text: text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2],
    "totals": lambda text: text + "Total,,99\n",
}


def test_servers_and_links():
    topology, warnings = imported("csv", TOPOLOGY)
    assert topology["servers"][0] == {
        "name": "s1",
        "state": "up",
        "attributes": {
            "site": "Zürich",
            "cpu_ghz": 2.4,
            "memory_gb": {"min": 64, "max": 256},
            "features": ["ssd", "gpu"],
        },
        "resources": {"vcpu": 64},
    }
    assert names(topology["servers"]) == ["s1", "s2", "010"]
    assert names(topology["switches"]) == ["rack-1", "rack-2"]
    assert edges(topology["links"])[1:3] == [("s2", "rack-1", 2500.5), ("010", "rack-2", 25000)]
    assert not warnings


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize(
    "files", [TOPOLOGY, fixtures("components.csv", "matrix.csv")], ids=["topology", "application"]
)
def test_every_form_gives_the_same_document(files, form):
    saved = {name: SAVED_AS[form](text) for name, text in files.items()}
    assert imported("csv", saved)[0] == imported("csv", files)[0]


@pytest.mark.parametrize("file", ["traffic.csv", "matrix.csv"])
def test_traffic_alone_names_its_components(file):
    application, warnings = imported("csv", fixtures(file), name="shop")
    assert application["components"] == [{"name": "web"}, {"name": "cache"}, {"name": "db"}]
    assert edges(application["traffic"]) == TRAFFIC
    assert "each has one replica" in warnings


def test_components():
    application, _ = imported("csv", fixtures("traffic.csv", "components.csv"))
    assert application["components"][0] == {
        "name": "web",
        "replicas": 2,
        "requires": {"cpu_ghz": {"min": 2.5}},
        "resources": {"vcpu": 4},
    }


@pytest.mark.parametrize(
    ("file", "kind", "section", "note"),
    [
        ("data.csv", None, "traffic", "add --kind topology"),
        ("links.csv", None, "links", "add --kind application"),
        ("data.csv", "topology", "links", "only one neighbour became a server"),
        ("links.csv", "application", "traffic", "one replica"),
    ],
)
def test_an_edge_list_alone(file, kind, section, note):
    document, warnings = imported("csv", {file: TOPOLOGY["links.csv"]}, kind=kind)
    assert len(document[section]) == 4
    assert note in warnings


def test_one_sheet_can_hold_a_whole_topology():
    text = "Host,Type,Switch,Speed (Gbit/s)\na,compute,tor,25\nb,compute,tor,\ntor,switch,core,\n"
    topology, _ = imported("csv", {"site.csv": text}, mbps="1G", uplink_mbps="40G")
    assert names(topology["switches"]) == ["tor", "core"]
    assert edges(topology["links"]) == [("a", "tor", 25000), ("b", "tor", 1000), ("tor", "core", 40000)]


def test_a_table_of_switches_makes_typing_errors_faults():
    error = refusal("csv", TOPOLOGY | {"switches.csv": "name\nrack-1\nrack2"})
    assert error.detail.startswith("links.csv, line 4: to: there is no server or LAN switch 'rack-2'")


def test_doubtful_servers_are_warned_of():
    files = {"s.csv": "name,ghz\na,2\nb,#DIV/0!\nc,3", "l.csv": "from,to,mbps\na,tor,1\nbb,tor,1\nc,tor,1"}
    assert imported("csv", files)[1].splitlines() == [
        "s.csv, line 3: '#DIV/0!' is text among the numbers of 'ghz'",
        "not listed as servers, these became switches that lead nowhere: 'bb'",
        "servers without a link can carry no traffic: 'b'",
    ]


@pytest.mark.parametrize(
    ("header", "cells", "decimal", "mbps"),
    [
        ("mbps", ["1,250", "2,5"], None, 1.25),
        ("mbps", ["1,250", "2.5"], None, 1250),
        ("mbps", ["1.250", "2,5"], None, 1250),
        ("mbps", ["1,250"], "point", 1250),
        ("mbps", ["1,250"], "comma", 1.25),
        ("mbps", ["1\u202f250,5"], None, 1250.5),
        ("mbps", ["1,25E+03"], None, 1250),
        ("mbps", ["2,5 Gbps"], None, 2500),
        ("MBPS", ["8"], None, 8),
        ("MB/s", ["8"], None, 64),
        ("bandwidth_gbps", ["0,5"], None, 500),
    ],
)
def test_numbers_and_units(header, cells, decimal, mbps):
    text = f"from;to;{header}\n" + "".join(f"a;b;{cell}\n" for cell in cells)
    assert imported("csv", {"t.csv": text}, decimal=decimal)[0]["traffic"][0]["mbps"] == mbps


@pytest.mark.parametrize("value", ["192.168.100.200", "1.10", "007", "1e3", "2024-01-02"])
def test_attributes_keep_their_spelling(value):
    assert imported("csv", {"s.csv": f"name,x\na,{value}"})[0]["servers"][0]["attributes"] == {"x": value}


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("from;to;mbps\na;b;1.250", ", line 2: '1.250' may be 1.250 or 1250"),
        ("from,to,mbps\na,b,2,5", ", line 2: '5' is beyond the last column"),
        ("from,to,mbps\n\na,b,fast", ", line 3: 'fast' under 'mbps' is not a bandwidth"),
        ("from,to,mbps\na,b,-1", ", line 2: mbps: must not be negative"),
        ("from,to,mbps\na,,1", ", line 2: the to cell is empty"),
        ("from,to,mbps,max_hop\na,b,1,2", ", line 1: unknown column 'max_hop'; did you mean 'max_hops'?"),
        ("from,to,mbps,gbps\na,b,1,2", ", line 1: the columns 'mbps' and 'gbps' mean the same"),
        ("name,zone,Zone\na,1,2", ", line 1: the column 'Zone' appears twice"),
        ("name,zone\na,1\na,2", ", line 3: name: the name 'a' is already used at t.csv, line 2"),
        ('name,zone\na,"1\nb,2', ", line 2: a quotation mark is out of place or never closed"),
        ("name,replicas,zone\na,1,2", ", line 1: unknown column 'zone'"),
        (",a,b\na,0,1\na,2,0", ", line 3: the row 'a' is already at"),
        ("name,zone\n", ", line 1: there are no rows"),
        ("x,y\n1,2", ": no header was found"),
        ("name\nМосква".encode("cp1251"), ", line 2: the text is not UTF-8"),
    ],
)
def test_faults_name_file_line_and_cause(text, start):
    assert refusal("csv", {"t.csv": text}).detail.startswith("t.csv" + start)


def test_one_import_makes_one_document():
    error = refusal("csv", {"hosts.csv": "server\na"} | fixtures("matrix.csv"))
    assert (
        error.detail == "matrix.csv, line 1: this table (matrix) is part of the application, not of the topology"
    )

import csv

import pytest
import yaml

from tests.support.documents import application, racks
from tests.support.site import placement_of, problem

SHARES = {"resources": {"cpus": 1}}


def exporter(site, servers, *components, name="shop"):
    topology = racks(0) | {
        "servers": [{"name": server, "resources": {"cpus": 9}} for server in dict.fromkeys(servers)]
    }
    dc = site(topology)
    placement = placement_of(dc.adopt(application(*components, name=name), *servers))
    return lambda file_format: dc.client.get(f"/v1/placements/{placement['id']}/export/{file_format}")


def test_each_format(rig_site):
    db = {"name": "db", "origin": "StatefulSet/data/orders", **SHARES}
    export = exporter(rig_site, ["n2", "1e3", "n2"], {"name": "web-1", "replicas": 2, **SHARES}, db)
    assert export("hostfile").text == "n2\n1e3\nn2\n"
    assert list(csv.reader(export("csv").text.splitlines()))[::3] == [
        ["application", "component", "replica", "server"],
        ["shop", "db", "0", "n2"],
    ]
    inventory = yaml.safe_load(export("ansible").text)["all"]
    assert inventory["children"]["shop"]["children"] == {
        "shop_web_1": {"hosts": {"n2": {}, "1e3": {}}},
        "shop_db": {"hosts": {"n2": {}}},
    }
    assert [each["component"] for each in inventory["hosts"]["n2"]["rackfit_instances"]] == ["web-1", "db"]
    web, db = yaml.safe_load_all(text := export("kubernetes").text)
    assert (web["kind"], db["kind"], db["metadata"]) == (
        "Deployment",
        "StatefulSet",
        {"name": "orders", "namespace": "data"},
    )
    (terms,) = web["spec"]["template"]["spec"]["affinity"]["nodeAffinity"].values()
    assert terms["nodeSelectorTerms"][0]["matchExpressions"][0]["values"] == ["n2", "1e3"] and '"1e3"' in text


def test_formulas_and_templates_stay_text(rig_site):
    export = exporter(rig_site, ["n1"], {"name": "{{ 6 * 7 }}"}, name="=1+1")
    assert export("csv").text.splitlines()[1] == '"\'=1+1","{{ 6 * 7 }}",0,"n1"'
    assert 'component: !unsafe "{{ 6 * 7 }}"' in export("ansible").text
    assert "'{{ 6 * 7 }}' cannot be" in problem(export("kubernetes"), 422, "not_exportable")["detail"]


@pytest.mark.parametrize("server", ["n 1", "n[1:3]", "n1:22", "#n", "-oProxy"])
def test_a_server_that_a_format_would_misread_is_refused(rig_site, server):
    export = exporter(rig_site, [server], {"name": "web"})
    for file_format in ("hostfile", "ansible", "kubernetes"):
        assert repr(server) in problem(export(file_format), 422, "not_exportable")["detail"]
